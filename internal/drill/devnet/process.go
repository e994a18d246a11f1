package devnet

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/daemon/api"
	"github.com/spar-node/spar/internal/daemon/rpc"
)

const (
	startTimeout = 2 * time.Minute
	stopTimeout  = 30 * time.Second
)

// A Process is a spard daemon on loopback, started by this program.
type Process struct {
	Name    string
	Dir     string
	Address string // for --connect
	*rpc.Client

	cmd    *exec.Cmd
	exited chan struct{}
}

// StartProcess starts spard in a data directory, on free ports unless flags name
// others, and waits until it answers. The log goes to a file beside the directory.
func StartProcess(ctx context.Context, executable, dir, role string, flags ...string) (*Process, error) {
	p := &Process{Name: filepath.Base(dir), Dir: dir, exited: make(chan struct{})}
	log, err := os.OpenFile(p.LogPath(), os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	if err != nil {
		return nil, err
	}
	defer func() { _ = log.Close() }()
	args := []string{role, "--datadir", dir, "--rpclisten", "127.0.0.1:0"}
	if all := strings.Join(flags, " "); !strings.Contains(all, "--listen") && !strings.Contains(all, "--proxy") {
		args = append(args, "--listen", "/ip4/127.0.0.1/tcp/0")
	}
	p.cmd = exec.CommandContext(context.WithoutCancel(ctx), executable, append(args, flags...)...)
	// Settings meant for the user's own node must not reach these.
	p.cmd.Env = slices.DeleteFunc(os.Environ(), func(variable string) bool { return strings.HasPrefix(variable, "SPAR_") })
	p.cmd.Stderr, p.cmd.SysProcAttr = log, childAttributes()
	if err := p.cmd.Start(); err != nil {
		return nil, err
	}
	go func() {
		_ = p.cmd.Wait() // ProcessState has the outcome
		close(p.exited)
	}()

	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	for notify.Wait(ctx, nil, 10*time.Millisecond) && p.Alive() == nil {
		if p.Client, err = rpc.Discover(dir); err != nil {
			continue
		}
		if info, err := p.Info(ctx); err == nil {
			if len(info.Addresses) > 0 {
				p.Address = info.Addresses[0]
			}
			return p, nil
		}
	}
	err = errors.Join(p.Alive(), ctx.Err())
	p.Kill()
	return nil, err
}

// LogPath returns the file that holds the daemon's log.
func (p *Process) LogPath() string { return p.Dir + ".log" }

// Pid returns the daemon's process id.
func (p *Process) Pid() int { return p.cmd.Process.Pid }

// Info calls getnodeinfo.
func (p *Process) Info(ctx context.Context) (api.NodeInfo, error) {
	return rpc.Call[api.NodeInfo](ctx, p.Client, "getnodeinfo")
}

// Availability calls getavailability. A block not yet heard of has no status.
func (p *Process) Availability(ctx context.Context, hash string) (api.Availability, error) {
	a, err := rpc.Call[api.Availability](ctx, p.Client, "getavailability", hash)
	if failure, ok := errors.AsType[*rpc.Error](err); ok && failure.Code == rpc.CodeNotFound {
		return a, nil
	}
	return a, err
}

// Alive returns an error, with the end of the log, if the daemon has exited.
func (p *Process) Alive() error {
	select {
	case <-p.exited:
		log, _ := os.ReadFile(p.LogPath()) // the exit status is worth reporting without it
		return fmt.Errorf("%s stopped (%v): %s", p.Name, p.cmd.ProcessState, strings.TrimSpace(string(log[max(0, len(log)-500):])))
	default:
		return nil
	}
}

// Stop asks the daemon to shut down, and fails unless it does so cleanly.
func (p *Process) Stop(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), stopTimeout)
	defer cancel()
	_, _ = rpc.Call[string](ctx, p.Client, "stop") // the exit status tells
	notify.Wait(ctx, p.exited, stopTimeout)
	if p.Kill(); !p.cmd.ProcessState.Success() {
		return p.Alive()
	}
	return nil
}

// Kill ends the daemon at once, as a crash would.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill() // it may have exited
	<-p.exited
}
