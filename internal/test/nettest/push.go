package nettest

import (
	"bytes"
	"context"
	"net/netip"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/base/notify"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

// rivalsInAPush is the protocol's limit.
const rivalsInAPush = 16

// Spread gossips a block's header. A rogue that pushes also names it to its peers, since no light node
// gossips with such a one.
func (r *Rogue) Spread(b *Block) {
	r.Sync.Announce(b.Header)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.spread = append(r.spread, b.Hash)
	r.news.Fire()
}

// feed pushes to a peer for as long as it is connected.
func (r *Rogue) feed(ctx context.Context, to peer.ID) {
	for r.Host.Speaks(to, p2p.Push) && ctx.Err() == nil {
		_ = r.Host.Feed(ctx, to, p2p.Push, func(ctx context.Context, send func([]byte) error) error {
			return r.push(ctx, to, send)
		}) // whatever broke it, it is opened again
		notify.Wait(ctx, nil, time.Second)
	}
}

// push sends each change of what the rogue says, claims or has spread since the feed began, unless it is silent.
func (r *Rogue) push(ctx context.Context, to peer.ID, send func([]byte) error) error {
	r.mu.Lock()
	named := len(r.spread)
	r.mu.Unlock()
	for last := []byte(nil); ctx.Err() == nil; {
		news := r.news.Next()
		r.mu.Lock()
		rivals := r.spread[named:min(named+rivalsInAPush, len(r.spread))]
		message, silence := r.compose(to, rivals), time.Until(r.silence)
		r.mu.Unlock()
		switch {
		case silence > 0:
			notify.Wait(ctx, news, silence)
		case bytes.Equal(message, last):
			notify.Wait(ctx, news, time.Hour)
		default:
			if err := send(message); err != nil {
				return err
			}
			last, named = message, named+len(rivals)
		}
	}
	return ctx.Err()
}

// compose needs the rogue's lock.
func (r *Rogue) compose(to peer.ID, rivals []chainhash.Hash) []byte {
	const mempool = 0
	b := codec.AppendInt(codec.AppendInt(r.roleAndTips(to), len(r.status.Notices)+len(r.status.Proofs)), mempool)
	var missing []chainhash.Hash
	return codec.AppendStrings(codec.AppendHashes(codec.AppendHashes(b, missing), rivals), r.pushedClaims)
}

// signClaim returns the rogue's own claim, as a push carries it.
func (r *Rogue) signClaim(tips []*chain.Entry) []byte {
	key, at := r.Host.Key(), p2p.AddrPort(r.Host.ListenAddrs()[0])
	b := claimBody(Must(key.GetPublic().Raw()), uint64(time.Now().UnixNano()), tips, at)
	return append(b, Must(key.Sign(r.claimText(b)))...)
}

func claimBody(public []byte, sequence uint64, tips []*chain.Entry, at netip.AddrPort) []byte {
	const version, addresses = 1, 1
	var hashes []chainhash.Hash
	for _, tip := range tips {
		hashes = append(hashes, tip.Hash)
	}
	b := codec.AppendHashes(codec.AppendInt(append([]byte{version}, public...), sequence), hashes)
	return codec.AppendFixed(codec.AppendBytes(codec.AppendInt(b, addresses), at.Addr().AsSlice()), uint64(at.Port()), 2)
}

// claimText returns what a claim's signature is over.
func (r *Rogue) claimText(body []byte) []byte {
	return append([]byte("SPAR/claim/"+r.net.Network.ID()), body...)
}
