package nettest

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"net/netip"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/codec"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

// headersInAReply is the protocol's limit.
const headersInAReply = 200

// A Status is what a rogue answers when a peer pulls from it.
type Status struct {
	Tips    []*chain.Entry // at most two
	Notices []chain.Notice // of proofs that it refuses to send
	Proofs  []*chain.Proof // that it announces and sends, true or false
	Light   bool           // it says that it is no full node
	Stall   bool           // it leaves a request for a proof open, instead of refusing it

	// Holds answers questions about its progress. If nil, it holds what it claims.
	Holds func(*chain.Entry) bool
}

// A slip is a reply to a request for headers that does not lead where it was asked to.
type slip struct {
	cover *Block
	reply []*Block
}

// Slip gets headers to one node without gossip. The rogue tells that node alone that its
// tip is cover, and sends reply when asked for the way there. It gives nobody those headers
// otherwise, until its next slip to that node.
func (r *Rogue) Slip(to *Node, cover *Block, reply ...*Block) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.slips[to.Host.ID()] = slip{cover, reply}
	r.news.Fire()
}

// ForgeClaim gossips a claim of a block by a key made for the purpose.
func (r *Rogue) ForgeClaim(tip *chain.Entry, at netip.AddrPort) {
	public, private, err := ed25519.GenerateKey(rand.Reader)
	Check(err)
	b := claimBody(public, 1, []*chain.Entry{tip}, at)
	r.Host.Publish(p2p.ClaimTopic, append(b, ed25519.Sign(private, r.claimText(b))...))
}

// roleAndTips is how a status and a push start. It needs the rogue's lock.
func (r *Rogue) roleAndTips(to peer.ID) []byte {
	b := []byte{1}
	if r.status.Light {
		b[0] = 0
	}
	var tips []chainhash.Hash
	if s, ok := r.slips[to]; ok {
		tips = append(tips, s.cover.Hash)
	}
	for _, tip := range r.status.Tips {
		tips = append(tips, tip.Hash)
	}
	return codec.AppendHashes(b, tips[:min(len(tips), 2)])
}

func (r *Rogue) serveStatus(_ context.Context, from peer.ID, _ []byte) ([]byte, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	const claimCursor, claims = 0, 0
	b := codec.AppendInt(codec.AppendInt(r.roleAndTips(from), claimCursor), claims)
	b = codec.AppendInt(b, len(r.status.Notices)+len(r.status.Proofs))
	for _, proof := range r.status.Proofs {
		b = proof.Notice().Append(b)
	}
	for _, notice := range r.status.Notices {
		b = notice.Append(b)
	}
	return b, nil
}

func (r *Rogue) serveProof(ctx context.Context, _ peer.ID, request []byte) ([]byte, error) {
	notice := chain.ReadNotice(codec.NewReader("proof request", request))
	r.mu.Lock()
	status := r.status
	r.mu.Unlock()
	for _, proof := range status.Proofs {
		if proof.Notice() == notice {
			return proof.Bytes(), nil
		}
	}
	if status.Stall {
		<-ctx.Done()
	}
	return nil, errors.New("no")
}

func (r *Rogue) serveHeaders(_ context.Context, from peer.ID, request []byte) ([]byte, error) {
	in := codec.NewReader("headers request", request)
	_, path := r.way(from, in)
	var headers [][]byte
	for _, e := range path {
		header, err := r.Index.HeaderBytes(e)
		if err != nil {
			return nil, err
		}
		headers = append(headers, header)
	}
	return codec.AppendStrings(nil, headers), in.Finish()
}

// way reads a target and a locator, and returns the blocks whose headers a peer gets for them.
func (r *Rogue) way(from peer.ID, in *codec.Reader) (target *chain.Entry, path []*chain.Entry) {
	target, locator := r.Index.Lookup(in.Hash()), codec.Hashes[chainhash.Hash](in, in.Len())
	slipped, secret := r.slipped(from, target)
	for _, b := range slipped {
		path = append(path, r.Index.Lookup(b.Hash))
	}
	if target == nil || secret {
		return target, path
	}
	var shared int32
	for _, hash := range locator {
		if e := r.Index.Lookup(hash); e != nil && target.Contains(e) {
			shared = max(shared, e.Height)
		}
	}
	return target, target.Path(shared+1, headersInAReply)
}

// slipped reports whether a block is part of a slip, and what that peer gets for it.
func (r *Rogue) slipped(from peer.ID, target *chain.Entry) (reply []*Block, secret bool) {
	if target == nil {
		return nil, false
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for to, s := range r.slips {
		if to == from && s.cover.Hash == target.Hash {
			return s.reply, true
		}
		secret = secret || s.cover.Hash == target.Hash || slices.ContainsFunc(s.reply, func(b *Block) bool { return b.Hash == target.Hash })
	}
	return nil, secret
}

func (r *Rogue) serveProgress(_ context.Context, _ peer.ID, request []byte) ([]byte, error) {
	in := codec.NewReader("progress request", request)
	r.mu.Lock()
	holds, claimed := r.status.Holds, r.claimed
	r.mu.Unlock()
	if holds == nil {
		holds = func(e *chain.Entry) bool {
			return slices.ContainsFunc(claimed, func(tip *chain.Entry) bool {
				return tip.Height >= e.Height && tip.Ancestor(e.Height).Hash == e.Hash // the entry may be another node's
			})
		}
	}
	held, known := 0, 0
	for _, hash := range codec.Hashes[chainhash.Hash](in, len(request)) {
		e := r.Index.Lookup(hash)
		if e == nil {
			break
		}
		if held == known && holds(e) {
			held++
		}
		known++
	}
	const notices = 0
	return codec.AppendInt(codec.AppendInt(codec.AppendInt(nil, held), known), notices), in.Finish()
}
