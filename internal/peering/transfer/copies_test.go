package transfer

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/internal/base/fair"
	. "github.com/spar-node/spar/internal/test/testkit"
)

var errRefused = errors.New("refused")

func thingOf(truth []byte, limit int) Thing {
	return Thing{Key: "thing", Limit: limit, Check: func(_ context.Context, data []byte) error {
		if !bytes.Equal(data, truth) {
			return fmt.Errorf("%w: they differ", ErrFalse)
		}
		return nil
	}}
}

func rangeOf(data []byte, offset, length int) []byte {
	return data[min(offset, len(data)):min(offset+length, len(data))]
}

func serving(data string) func(context.Context, int, int) ([]byte, error) {
	return func(_ context.Context, offset, length int) ([]byte, error) {
		return rangeOf([]byte(data), offset, length), nil
	}
}

func as(ctx context.Context, rank fair.Rank) context.Context {
	return fair.For(ctx, func() fair.Owner { return fair.Owner{Rank: rank} })
}

func TestWhatBecomesOfACopy(t *testing.T) {
	const truth = "abcdefgh"
	holds := map[rune]string{'a': truth, 'b': truth, 'x': "ABCDEFGH", 's': "abcd"}
	// Each turn is a piece of three bytes from one source. It goes on (.), ends well (!) or names its sender (F).
	for name, c := range map[string]struct{ turns, want string }{
		"one source":                          {"aaa", "..!"},
		"sources add to one copy":             {"aba", "..!"},
		"a liar alone is named":               {"xxx", "..F"},
		"a short copy is false":               {"ss", ".F"},
		"a liar starts":                       {"xaaaaa", ".....!"},
		"a liar is in the middle":             {"axaaaa", ".....!"},
		"a liar ends":                         {"aaxaaa", ".....!"},
		"a liar spoils only one copy":         {"axaxaxaxa", ".......F!"},
		"a liar that is named spoils no more": {"xxxaxaxa", "..F....!"},
	} {
		for _, limit := range []int{len(truth), 100} {
			copies, got := newCopies(), ""
			for _, source := range c.turns {
				done, err := copies.Step(thingOf([]byte(truth), limit), peer.ID(source), serving(holds[source]))(t.Context(), 3)
				got += map[[2]bool]string{{false, false}: ".", {true, false}: "!", {false, true}: "F"}[[2]bool{done, errors.Is(err, ErrFalse)}]
			}
			if got != c.want {
				t.Errorf("%s, with a limit of %d: got %s, not %s", name, limit, got, c.want)
			}
		}
	}
}

func TestACopyKeepsItsPiecesAndAsksForNoMoreThanTheLimit(t *testing.T) {
	c, thing := newCopies(), thingOf([]byte("abcde"), 5)
	Must(c.Step(thing, "a", serving("abcde"))(t.Context(), 3))
	done, err := c.Step(thing, "b", func(_ context.Context, offset, length int) ([]byte, error) {
		if offset != 3 || length != 2 {
			t.Errorf("asked for %d bytes from %d", length, offset)
		}
		return nil, errRefused
	})(t.Context(), 100)
	if done || !errors.Is(err, errRefused) {
		t.Errorf("a refusal gave %v, %v", done, err)
	}
	for _, offset := range []int{0, 2, 4} {
		if Must(c.Add(t.Context(), thing, "b", offset, []byte("??"), true)) || c.Size("thing", "b") != 3 || c.Size("other", "b") != 0 {
			t.Errorf("a piece at %d changed the copy", offset)
		}
	}
	if !Must(c.Add(t.Context(), thing, "a", 3, []byte("de"), false)) || c.room.Used() != 0 || len(c.held) != 0 {
		t.Errorf("the copy did not end, or left %d bytes", c.room.Used())
	}
}

func TestACheckThatCannotBeMadeSpoilsNothing(t *testing.T) {
	c := newCopies()
	thing := Thing{Key: "thing", Limit: 9, Check: func(context.Context, []byte) error {
		if c.room.Used() != 3 {
			t.Errorf("%d bytes are charged during the check", c.room.Used())
		}
		return errRefused
	}}
	Must(c.Add(t.Context(), thing, "a", 0, []byte("ab"), false))
	if done, err := c.Add(t.Context(), thing, "b", 2, []byte("c"), true); done || !errors.Is(err, errRefused) {
		t.Errorf("got %v, %v", done, err)
	}
	if Must(c.Add(t.Context(), thing, "a", 0, []byte("ab"), false)); c.Size("thing", "b") != 2 {
		t.Error("the sources no longer share a copy")
	}
}

func TestACopyExpiresAfterItsLastPiece(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCopies()
		for i := range 3 {
			Must(c.Add(t.Context(), thingOf(nil, 9), "a", i, []byte{0}, false))
			if time.Sleep(keepTime - instant); c.Size("thing", "a") != i+1 || c.room.Used() != (i+1)*(1+pieceCost) {
				t.Fatalf("after %d pieces it has %d bytes, and is charged %d", i+1, c.Size("thing", "a"), c.room.Used())
			}
		}
		if time.Sleep(2 * instant); c.Size("thing", "a") != 0 || c.room.Used() != 0 {
			t.Error("it is kept for ever")
		}
	})
}

func TestStrangersCannotCrowdOutANamedPeersCopy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, piece := newCopies(), make([]byte, copyBytes/16-pieceCost)
		add := func(rank fair.Rank, key string, last bool) error {
			thing := thingOf(piece, copyBytes)
			thing.Key = key
			_, err := c.Add(as(t.Context(), rank), thing, "a", 0, piece, last)
			return err
		}
		for i := range 16 {
			Check(add(fair.Stranger, fmt.Sprint(i), false))
		}
		for _, last := range []bool{false, true} {
			if err := add(fair.Stranger, "more", last); !errors.Is(err, fair.ErrBusy) || c.Size("more", "a") != 0 {
				t.Errorf("a piece beyond the bound gave %v", err)
			}
		}
		Check(add(fair.Named, "proof", false))
		synctest.Wait()
		if c.Size("proof", "a") != len(piece) || len(c.held) != 16 {
			t.Errorf("%d copies are held, and the named peer's has %d bytes", len(c.held), c.Size("proof", "a"))
		}
	})
}

// Requests overlap here, so a piece may arrive for a copy that has grown, ended or been spoilt meanwhile.
func TestNoOrderOfPiecesNamesAnHonestSource(t *testing.T) {
	const truth = "the quick brown fox"
	holds := []string{truth, truth, "the quick brown cat", "THE quick brown fox", truth[:7], truth + " jumps"}
	for seed := range uint64(300) {
		random, c, thing := rand.New(rand.NewPCG(seed, 0)), newCopies(), thingOf([]byte(truth), 24)
		asked, done := make([]int, len(holds)), false
		for turn := 0; !done; turn++ {
			i, length := random.IntN(len(holds)), 1+random.IntN(6)
			source, piece := peer.ID(fmt.Sprint(i)), rangeOf([]byte(holds[i]), asked[i], length)
			var err error
			if done, err = c.Add(t.Context(), thing, source, asked[i], piece, len(piece) < length); err != nil && holds[i] == truth || turn > 1000 {
				t.Fatalf("seed %d: at turn %d source %d got %v", seed, turn, i, err)
			}
			asked[i] = c.Size(thing.Key, source)
		}
	}
}
