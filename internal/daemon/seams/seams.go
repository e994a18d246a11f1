// Package seams lets the project's tests reach into a node, and keeps that out of the
// public face of package node. Seams travel in the context that starts the node.
package seams

import (
	"context"

	"github.com/libp2p/go-libp2p"
	"golang.org/x/net/proxy"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/daemon/api"
	"github.com/spar-node/spar/light"
	"github.com/spar-node/spar/p2p"
)

// Seams change what no flag can. The zero value changes nothing.
type Seams struct {
	// Dialer makes outgoing connections, and Transport replaces TCP for those of peers.
	Dialer    proxy.ContextDialer
	Transport libp2p.Option
	// Clock replaces the node's, so that a test can set it wrong.
	Clock *chain.Clock
	// NoHTTP leaves out the RPC port.
	NoHTTP bool
	// Sampler replaces a light node's anonymous dialer.
	Sampler func(*p2p.Host) light.Requester
	// Opened is given the node's parts once they are all there.
	Opened func(*api.API)
}

type key struct{}

// With returns a context that starts nodes with these seams.
func With(ctx context.Context, s Seams) context.Context { return context.WithValue(ctx, key{}, s) }

// From returns the seams in a context.
func From(ctx context.Context) Seams {
	s, _ := ctx.Value(key{}).(Seams)
	return s
}
