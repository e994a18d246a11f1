package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"syscall"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/spar-node/spar/cmd/cmt/internal/bulk"
	"github.com/spar-node/spar/cmd/cmt/internal/treedir"
	"github.com/spar-node/spar/cmd/internal/cli"
	"github.com/spar-node/spar/internal/base/atomicfile"
)

// standard is the path of standard input or output.
const standard = "-"

// A console is a running command's way to its files, its pipes and its user.
type console struct {
	cmd    *cobra.Command
	meter  *bulk.Meter // nil unless standard error is a terminal
	status io.Writer   // standard output, unless data goes there
}

// withConsole adapts a command's body to cobra.
func withConsole(body func(c *console, args []string) error) func(*cobra.Command, []string) error {
	return cli.Run(func(cmd *cobra.Command, args []string) error {
		c := &console{cmd: cmd, status: cmd.OutOrStdout()}
		if isTerminal(cmd.ErrOrStderr()) {
			c.meter = bulk.NewMeter(cmd.ErrOrStderr())
		}
		defer c.meter.Close()
		return body(c, args)
	})
}

func isTerminal[Stream any](stream Stream) bool {
	file, ok := any(stream).(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

func (c *console) printf(format string, values ...any) {
	c.meter.End()
	_, _ = fmt.Fprintf(c.status, format, values...) // as cobra's Printf does
}

func (c *console) warn(text string) { c.meter.Aside(func() { c.cmd.PrintErrln("cmt:", text) }) }

func (c *console) read(path string) ([]byte, error) {
	if path != standard || !isTerminal(c.cmd.InOrStdin()) {
		c.meter.Begin("reading", 0) // but not over what somebody is typing
	}
	if path == standard {
		return bulk.Read(c.cmd.InOrStdin(), 0, c.meter)
	}
	return bulk.ReadFile(path, 0, c.meter)
}

// isStream reports whether a path is there and is no directory.
func isStream(path string) bool {
	info, err := os.Stat(path)
	return path == standard || err == nil && !info.IsDir()
}

// isPipe reports whether a path is standard output, a pipe or a device.
func (c *console) isPipe(path string) bool {
	info, err := os.Stat(path)
	return c.isStdout(path) || err == nil && !info.IsDir() && !info.Mode().IsRegular()
}

// isStdout knows standard output by any name. Opening that anew would write from its start.
func (c *console) isStdout(path string) bool {
	file, ok := c.cmd.OutOrStdout().(*os.File)
	if !ok || path == standard {
		return path == standard
	}
	ours, ourErr := file.Stat()
	named, namedErr := os.Stat(path)
	return errors.Join(ourErr, namedErr) == nil && os.SameFile(ours, named)
}

// reserve keeps status lines off standard output, if path is that.
func (c *console) reserve(path string) {
	if c.isStdout(path) {
		c.status = c.cmd.ErrOrStderr()
	}
}

func (c *console) open(path string) (*treedir.Dir, error) {
	if !isStream(path) {
		return treedir.Open(path, c.warn)
	}
	stream, err := c.read(path)
	if err != nil {
		return nil, err
	}
	return treedir.OpenStream(describe(path, "standard input"), stream, c.warn)
}

func describe(path, ifStandard string) string {
	if path == standard {
		return ifStandard
	}
	return path
}

// tidily lets work that replaces files remove its drafts when a signal comes. At any other
// time a signal ends the process at once.
func (c *console) tidily(work func(ctx context.Context) error) error {
	signals := slices.DeleteFunc([]os.Signal{os.Interrupt, syscall.SIGTERM, syscall.SIGHUP}, signal.Ignored) // as by nohup
	ctx, stop := signal.NotifyContext(c.cmd.Context(), signals...)
	defer stop()
	return work(ctx)
}

// write replaces a file, or writes to a pipe.
func (c *console) write(path string, content func(ctx context.Context, w io.Writer) error) error {
	c.reserve(path)
	stream := func(ctx context.Context) error {
		return atomicfile.Stream(path, 0o644, func(w io.Writer) error { return content(ctx, w) })
	}
	switch {
	case c.isStdout(path):
		if isTerminal(c.cmd.OutOrStdout()) {
			c.meter.End()
			c.meter = nil // its line would be among the data
		}
		return content(c.cmd.Context(), c.cmd.OutOrStdout())
	case c.isPipe(path):
		return stream(c.cmd.Context())
	}
	return c.tidily(stream)
}

func (c *console) writeBytes(path string, data []byte) error {
	return c.write(path, func(ctx context.Context, w io.Writer) error {
		c.meter.Begin("writing", len(data))
		_, err := c.meter.Writer(ctx, w).Write(data)
		return err
	})
}

func printJSON[T any](c *console, value T) error {
	c.meter.End()
	return cli.PrintJSON(c.status, value)
}
