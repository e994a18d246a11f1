package netsync

import (
	"context"
	"errors"
	"math"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/internal/base/codec"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

func rangeRequest(offset, length int, name string) []byte {
	return append(codec.AppendInt(codec.AppendInt(nil, offset), length), name...)
}

func TestARangeIsACopyOfThePartThatExists(t *testing.T) {
	for _, c := range []struct {
		offset, length int
		want           string
	}{
		{0, 3, "abc"}, {2, 3, "cde"}, {0, 8, "abcdef"}, {4, 3, "ef"}, {2, 0, ""}, {6, 3, ""}, {7, 3, ""}, {math.MaxInt32, 8, ""},
	} {
		thing := []byte("abcdef")
		reply := Must(ServeRange(p2p.Protocol{MaxReply: 8}, func(_ context.Context, from peer.ID, name []byte) ([]byte, error) {
			if from != "asker" || string(name) != "name" {
				t.Errorf("%q asked for %q", string(from), name)
			}
			return thing, nil
		})(t.Context(), "asker", rangeRequest(c.offset, c.length, "name")))
		if clear(thing); string(reply) != c.want {
			t.Errorf("%+v: got %q", c, reply)
		}
	}
}

func TestABadRangeRequestCostsNoWork(t *testing.T) {
	errMissing := errors.New("missing")
	serve := ServeRange(p2p.Protocol{MaxReply: 8}, func(context.Context, peer.ID, []byte) ([]byte, error) { return nil, errMissing })
	for name, request := range map[string][]byte{
		"empty":             nil,
		"without a length":  codec.AppendInt(nil, 1),
		"cut in a number":   rangeRequest(1<<20, 1, "")[:2],
		"too long":          rangeRequest(0, 9, "name"),
		"beyond any offset": append(codec.AppendInt(nil, uint64(math.MaxInt32)+1), 1),
	} {
		if reply, err := serve(t.Context(), "asker", request); err == nil || errors.Is(err, errMissing) || len(reply) > 0 {
			t.Errorf("%s: got %q, %v", name, reply, err)
		}
	}
	if _, err := serve(t.Context(), "asker", rangeRequest(1, 8, "name")); !errors.Is(err, errMissing) {
		t.Errorf("a good request for a missing thing got %v", err)
	}
}

func TestTheRequestsOfVersion3HoldTheLargestPiece(t *testing.T) {
	const piece = 2 << 20
	for p, older := range map[*p2p.Protocol]p2p.Protocol{&HeaderPieces: p2p.Headers, &ProofPieces: p2p.Proof, &BlockPieces: p2p.Blocks, &OfferPieces: p2p.Offer} {
		least := len(rangeRequest(math.MaxInt32, piece, string(known[:])))
		if p.Name != older.Name || p.Version != 3 || p.MaxRequest < least || max(p.MaxRequest-least, p.MaxReply) < piece || p.MaxRequest+p.MaxReply > 2*piece {
			t.Errorf("the protocol for %s is %+v", older.Name, *p)
		}
	}
}
