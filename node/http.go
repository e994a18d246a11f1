package node

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"time"

	"golang.org/x/net/netutil"

	"github.com/spar-node/spar/internal/daemon/dashboard"
	"github.com/spar-node/spar/internal/daemon/events"
	"github.com/spar-node/spar/internal/daemon/rpc"
	"github.com/spar-node/spar/node/internal/monitor"
)

const (
	maxHTTPConns = 256

	// drainTime is how long calls under way may take to answer at shutdown.
	drainTime = 10 * time.Second
)

// openHTTP comes last: once the data directory names the port, the node is ready.
func (n *Node) openHTTP() error {
	s := &n.parts.Settings
	listener, err := new(net.ListenConfig).Listen(context.WithoutCancel(n.ctx), "tcp", s.RPCListen)
	if err != nil {
		return fmt.Errorf("--rpclisten: %w", err)
	}
	n.rpcAddress = listener.Addr().String()
	cookie, err := rpc.Advertise(s.DataDir, n.rpcAddress)
	if err != nil {
		return errors.Join(err, listener.Close())
	}
	accepted := []rpc.Credentials{cookie}
	if s.RPCUser != "" {
		accepted = append(accepted, rpc.Credentials(s.RPCUser+":"+s.RPCPass))
	}
	mux := http.NewServeMux()
	board := dashboard.New(dashboard.Single{API: &n.parts}, accepted...)
	n.parts.DashboardLink = board.Link(n.rpcAddress)
	// A browser that was given the password for the dashboard would send it for any site.
	mux.Handle("POST /", http.NewCrossOriginProtection().Handler(rpc.Authenticate(n.parts.Methods(), accepted...)))
	mux.Handle("GET /", board)
	mux.Handle("GET /events", board.Guard(events.Handler(&n.parts)))
	mux.Handle("GET /healthz", monitor.Health(&n.parts))
	mux.Handle("GET /metrics", monitor.Metrics(&n.parts))
	server := &http.Server{
		Handler: mux, ReadHeaderTimeout: 10 * time.Second, ReadTimeout: time.Minute, IdleTimeout: 5 * time.Minute,
		BaseContext: func(net.Listener) context.Context { return n.ctx },
	}
	n.loops = append(n.loops, func(context.Context) error {
		if err := server.Serve(netutil.LimitListener(listener, maxHTTPConns)); !errors.Is(err, http.ErrServerClosed) {
			return err
		}
		return nil
	})
	n.background(func(ctx context.Context) {
		<-ctx.Done()
		drain, cancel := context.WithTimeout(context.WithoutCancel(ctx), drainTime)
		defer cancel()
		if server.Shutdown(drain) != nil {
			_ = server.Close()
		}
	})
	n.closers = append(n.closers, func() error { return rpc.Withdraw(s.DataDir) })
	return nil
}
