package p2p

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"strings"
	"time"

	"go.uber.org/zap"
	"golang.org/x/net/proxy"
)

const (
	// One refusal may be a dead server's doing. This many in a row are reported, and logged at
	// most once in refusalQuiet, since a peer can cause them.
	manyRefusals = 3
	refusalQuiet = 10 * time.Minute

	// greetingTime is how long a proxy must have been silent to be blamed for it.
	greetingTime = 5 * time.Second
)

// The bytes of RFC 1928 and RFC 1929 by which a proxy's answers are told apart.
const (
	socksVersion  = 5
	noCredentials = 0
	password      = 2
	passwordTaken = 0
)

// A proxyError is what a proxy has done, in words that name no port of one attempt.
type proxyError struct{ error }

func (e proxyError) Unwrap() error { return e.error }

func (r *Route) blame(format string, args ...any) error {
	return proxyError{fmt.Errorf("the proxy at %s %w", r.Proxy, fmt.Errorf(format, args...))}
}

// A tunnel is one connection to the proxy. It keeps the first bytes of the proxy's answers, of
// which the SOCKS5 client tells nothing.
type tunnel struct {
	net.Conn // nil until the proxy is reached
	route    *Route
	heard    []byte
}

func (t *tunnel) Dial(network, address string) (net.Conn, error) {
	return t.DialContext(context.Background(), network, address)
}

func (t *tunnel) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	conn, err := t.route.dialer().DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	t.Conn = conn
	return t, nil
}

func (t *tunnel) Read(b []byte) (int, error) {
	n, err := t.Conn.Read(b)
	if room := cap(t.heard) - len(t.heard); room > 0 {
		t.heard = append(t.heard, b[:min(n, room)]...)
	}
	return n, err
}

func (r *Route) dialProxied(ctx context.Context, address string) (net.Conn, error) {
	t := &tunnel{route: r, heard: make([]byte, 0, 4)}
	socks, err := proxy.SOCKS5("tcp", r.Proxy, &proxy.Auth{User: rand.Text(), Password: rand.Text()}, t)
	if err != nil {
		return nil, err
	}
	start := time.Now()
	_, err = socks.(proxy.ContextDialer).DialContext(ctx, "tcp", address)
	slow, _ := errors.AsType[net.Error](err)
	givenUp := err != nil && (ctx.Err() != nil || slow != nil && slow.Timeout())
	if failure := t.failure(err); failure == nil {
		r.noteUp(t.heard[1] == noCredentials)
	} else if !givenUp || time.Since(start) >= greetingTime {
		r.noteFailure(failure)
		return nil, failure
	}
	if givenUp {
		return nil, err
	} else if err != nil {
		err = r.blame("refuses the connection: %s", strings.TrimPrefix(innermost(err).Error(), "unknown error "))
		r.noteRefusal(err)
		return nil, err
	}
	r.noteRefusal(nil)
	return t, nil
}

// failure returns why the proxy can carry nothing at all, or nil.
func (t *tunnel) failure(err error) error {
	const nothingAround = ", and nothing is sent around it"
	switch heard := t.heard; {
	case t.Conn == nil:
		return t.route.blame("is down"+nothingAround+": %w", innermost(err))
	case len(heard) < 2 || heard[0] != socksVersion:
		return t.route.blame("does not answer as a SOCKS5 proxy" + nothingAround)
	case heard[1] != noCredentials && (heard[1] != password || len(heard) < 4 || heard[3] != passwordTaken):
		return t.route.blame("refuses this node's credentials, which are random for each connection" + nothingAround)
	}
	return nil
}

func (r *Route) noteFailure(failure error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.failure == nil || r.failure.Error() != failure.Error() {
		r.log().Error("blocks will pend", zap.Error(failure))
	}
	r.failure = failure
}

func (r *Route) noteUp(open bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.failure != nil {
		r.log().Info("the proxy is back")
	}
	if open && !r.open {
		r.log().Warn(r.isolatesNothing())
	}
	r.failure, r.open = nil, open
}

// noteRefusal takes nil for a connection that the proxy has made.
func (r *Route) noteRefusal(refusal error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.refusal, r.refusals = refusal, r.refusals+1; refusal == nil {
		r.refusals = 0
	} else if r.refusals >= manyRefusals && time.Since(r.logged) > refusalQuiet {
		r.logged = time.Now()
		r.log().Warn("no connection gets through the proxy", zap.Error(refusal))
	}
}

func (r *Route) log() *zap.Logger {
	if r.Log == nil {
		return zap.NewNop()
	}
	return r.Log
}

func (r *Route) isolatesNothing() string {
	return fmt.Sprintf("the proxy at %s takes no credentials, so it does not isolate requests, and a server may link them by their address", r.Proxy)
}

// Refusal returns why the proxy has made none of the last few connections, or nil. The fault
// may be the servers'.
func (r *Route) Refusal() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.refusals < manyRefusals || r.failure != nil {
		return nil
	}
	return fmt.Errorf("%w, %d times in a row", r.refusal, r.refusals)
}

func (r *Route) warnings() (warnings []string) {
	if err := r.Refusal(); err != nil {
		warnings = append(warnings, err.Error())
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.open {
		warnings = append(warnings, r.isolatesNothing())
	}
	return warnings
}
