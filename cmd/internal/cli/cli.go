// Package cli gives the commands one way to report errors and exit.
package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/spar-node/spar/config"
)

const usageCode = 2

// An exitError carries a process exit code.
type exitError struct {
	error
	code int
}

// ErrReported ends the process with code 1 and no message, for a command that has given its own.
var ErrReported = errors.New("the failure has been reported")

func (e exitError) Unwrap() error { return e.error }

// Exit makes err end the process with the given code.
func Exit(code int, err error) error { return exitError{err, code} }

// Usage marks err as a mistake in the command line.
func Usage(err error) error { return Exit(usageCode, err) }

// Run adapts a command's body to cobra. Its errors exit 1, unless they carry
// another code; every error that cobra itself raises is a usage error.
func Run(body func(cmd *cobra.Command, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		err := body(cmd, args)
		if _, coded := errors.AsType[exitError](err); err != nil && !coded {
			return Exit(1, err)
		}
		return err
	}
}

// Main runs root and exits. The first interrupt cancels the command's context, and a second one
// ends the process. A hang-up cancels it too, unless it is ignored, as under nohup.
func Main(root *cobra.Command) {
	signals := []os.Signal{os.Interrupt, syscall.SIGTERM}
	if !signal.Ignored(syscall.SIGHUP) {
		signals = append(signals, syscall.SIGHUP)
		// A terminal that closes may send two, so a second one must not end the process.
		signal.Notify(make(chan os.Signal, 1), syscall.SIGHUP)
	}
	ctx, stop := signal.NotifyContext(context.Background(), signals...)
	context.AfterFunc(ctx, func() {
		signal.Ignore(syscall.SIGPIPE) // the same signal has ended the rest of a pipeline
		stop()
	})
	os.Exit(Execute(ctx, root))
}

// Execute runs root, prints any error and returns the exit code.
func Execute(ctx context.Context, root *cobra.Command) int {
	root.SilenceErrors, root.SilenceUsage, root.Version = true, true, config.Version()
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	if errors.Is(err, ErrReported) {
		return 1
	}
	prefix := root.Name() + ": " // a library of the same name adds it too
	root.PrintErrln(prefix + strings.ReplaceAll(err.Error(), prefix, ""))
	if coded, ok := errors.AsType[exitError](err); ok {
		return coded.code
	}
	root.PrintErrf("Run '%s --help' for usage.\n", cmd.CommandPath())
	return usageCode
}

// Args requires exactly the named arguments.
func Args(names ...string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if len(args) < len(names) {
			return fmt.Errorf("missing argument %s", names[len(args)])
		}
		if len(args) > len(names) {
			return fmt.Errorf("unexpected argument %q", args[len(names)])
		}
		return nil
	}
}

// Require marks flags that the command cannot do without.
func Require(cmd *cobra.Command, flags ...string) {
	for _, flag := range flags {
		cobra.CheckErr(cmd.MarkFlagRequired(flag))
	}
}

// PrintJSON writes value as indented JSON.
func PrintJSON[T any](w io.Writer, value T) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}
