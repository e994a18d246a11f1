package transfer

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/internal/base/fair"
	"github.com/spar-node/spar/internal/base/flow"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// listing makes discovered sources of some steps. Their ids are their places.
func listing(steps ...Step) func() []Source {
	return func() (sources []Source) {
		for i, step := range steps {
			sources = append(sources, Source{ID: peer.ID(fmt.Sprint(i)), Rank: fair.Discovered, Step: step})
		}
		return sources
	}
}

func TestWhenAFetchEnds(t *testing.T) {
	const patience = 2 * giveUpTime
	pause := func(ctx context.Context, _ int) (bool, error) {
		flow.Of(ctx).Received(100 * busyRate)
		return silent(ctx, 0)
	}
	for name, c := range map[string]struct {
		task  Task
		err   error
		after time.Duration
	}{
		"no source":                   {Task{Sources: listing()}, ErrNoSource, 0},
		"no source, with patience":    {Task{Sources: listing(), Patience: patience}, ErrNoSource, patience},
		"refusals":                    {Task{Sources: listing(refusing, refusing)}, errRefused, 0},
		"refusals, with patience":     {Task{Sources: listing(refusing), Patience: patience}, errRefused, patience},
		"silence":                     {Task{Sources: listing(silent)}, ErrStalled, giveUpTime},
		"silence, with its own limit": {Task{Sources: listing(silent), GiveUp: patience}, ErrStalled, patience},
		"a refusal, then the thing":   {Task{Sources: listing(refusing, sending(fast, fast))}, nil, time.Second},
		"silence, then the thing":     {Task{Sources: listing(silent, sending(0, 1))}, nil, stallTime},
		"a slow link":                 {Task{Sources: listing(sending(100*busyRate, busyRate)), Patience: patience}, nil, 100 * time.Second},
		"a trickle":                   {Task{Sources: listing(sending(fast, busyRate/2)), Patience: patience}, ErrNoSource, 2 * patience},
		"a burst, then silence":       {Task{Sources: listing(pause), Patience: patience, GiveUp: time.Hour}, ErrNoSource, patience + time.Second},
		"a long check":                {Task{Sources: listing(checking(2 * patience)), Patience: patience}, nil, 2 * patience},
	} {
		withEngine(t, func(ctx context.Context, t *testing.T, e *Engine) {
			time.Sleep(time.Minute)
			began := time.Now()
			if err := e.Fetch(ctx, c.task); !errors.Is(err, c.err) || !about(time.Since(began), c.after) {
				t.Errorf("%s: got %v after %v", name, err, time.Since(began))
			}
		})
	}
}

func TestTheNodesOwnQueueUsesUpNoPatience(t *testing.T) {
	withEngine(t, func(ctx context.Context, t *testing.T, e *Engine) {
		const seconds = int(starveTime / 2 / time.Second)
		began := time.Now()
		defer background(ctx, e, Errand{Class: NewBlocks, Source: "0", Size: mostPiece}, sending(seconds*2*trickle, 2*trickle))()
		if err := e.Fetch(ctx, Task{Class: Rest, Sources: listing(sending(0, 1)), Patience: starveTime / 8}); err != nil || !about(time.Since(began), starveTime/2) {
			t.Errorf("got %v after %v", err, time.Since(began))
		}
	})
}

func TestAFetchBoundsItsSourcesAndSpreadsItsTries(t *testing.T) {
	for patience, want := range map[time.Duration]int{0: 1, time.Minute: maxTries} {
		withEngine(t, func(ctx context.Context, t *testing.T, e *Engine) {
			tries, steps := make([][]time.Time, 2*maxSources), []Step{}
			for i := range tries {
				steps = append(steps, func(context.Context, int) (bool, error) {
					tries[i] = append(tries[i], time.Now())
					return false, errRefused
				})
			}
			if err := e.Fetch(ctx, Task{Sources: listing(steps...), Patience: patience}); !errors.Is(err, errRefused) {
				t.Errorf("got %v", err)
			}
			for i, times := range tries {
				if i < maxSources && (len(times) != want || times[want-1].Sub(times[0]) < patience/2) || i >= maxSources && len(times) > 0 {
					t.Errorf("with a patience of %v source %d was tried at %v", patience, i, times)
				}
			}
		})
	}
}

func TestAFetchAsksByRankAndThenInTheOrderOfItsList(t *testing.T) {
	withEngine(t, func(ctx context.Context, t *testing.T, e *Engine) {
		ranks := append(slices.Repeat([]fair.Rank{fair.Stranger}, maxSources), fair.Discovered, fair.Named, fair.Discovered)
		var sources []Source
		var order []int
		for i, rank := range ranks {
			sources = append(sources, Source{ID: peer.ID(fmt.Sprint(i)), Rank: rank, Step: func(ctx context.Context, _ int) (bool, error) {
				if owner := fair.OwnerOf(ctx); owner.Rank != rank || owner.Key != fmt.Sprint(i) {
					t.Errorf("the work of source %d is charged to %v", i, owner)
				}
				order = append(order, i)
				return i == 1, map[bool]error{false: errRefused}[i == 1]
			}})
		}
		sources[2].Step = silent
		Check(e.Fetch(ctx, Task{Sources: func() []Source { return sources }}))
		if want := []int{maxSources + 1, maxSources, maxSources + 2, 0, 1}; len(order) < len(want) || !slices.Equal(order[:len(want)], want) {
			t.Errorf("the order was %v, not %v", order, want)
		}
	})
}

func TestAFetchFindsASourceThatComesLate(t *testing.T) {
	withEngine(t, func(ctx context.Context, t *testing.T, e *Engine) {
		comes := time.Now().Add(time.Minute / 4)
		err := e.Fetch(ctx, Task{Patience: time.Minute, Sources: func() []Source {
			if time.Now().Before(comes) {
				return nil
			}
			return listing(sending(0, 1))()
		}})
		if err != nil || time.Since(comes) > time.Minute/10 {
			t.Errorf("got %v, %v after it came", err, time.Since(comes))
		}
	})
}

func TestNoStepOutlastsAFetchOrRunsTwiceAtOnce(t *testing.T) {
	for want, last := range map[error]Step{nil: sending(0, 1), context.DeadlineExceeded: silent} {
		withEngine(t, func(ctx context.Context, t *testing.T, e *Engine) {
			var running atomic.Int32
			lingering := func(ctx context.Context, _ int) (bool, error) {
				if running.Add(1) > 1 {
					t.Error("one source was asked twice at once")
				}
				defer running.Add(-1)
				defer time.Sleep(instant)
				return silent(ctx, 0)
			}
			began := time.Now()
			ctx, cancel := context.WithTimeout(ctx, 4*stallTime)
			defer cancel()
			err := e.Fetch(ctx, Task{Sources: listing(lingering, last), Patience: 8 * stallTime})
			if !errors.Is(err, want) || running.Load() > 0 || want == nil && time.Since(began) > 2*stallTime || time.Since(began) > 5*stallTime {
				t.Errorf("got %v after %v, with %d steps running", err, time.Since(began), running.Load())
			}
		})
	}
}

// No rogue here outranks the honest source.
func TestOneHonestSourceIsEnough(t *testing.T) {
	truth := bytes.Repeat([]byte("seven b"), firstPiece)
	thing, junk := thingOf(truth, 2*len(truth)), make([]byte, 2*len(truth))
	type kind struct {
		data []byte // or nil if it refuses
		rate int    // or 0 if it is silent
	}
	rogues := []kind{
		{junk, fast}, {junk[:len(truth)], fast / 16}, {truth[:len(truth)/2], fast}, // liars
		{nil, fast}, {truth, 0},
		{junk, trickle / 4}, {junk, 2 * trickle}, {truth, 2 * trickle},
	}
	for seed := range uint64(Scale(40, 2000)) {
		withEngine(t, func(ctx context.Context, t *testing.T, e *Engine) {
			random := rand.New(rand.NewPCG(seed, 0))
			sources := make([]Source, 2+random.IntN(maxSources/2))
			honest, asked := random.IntN(len(sources)), make([]int, len(sources))
			var passed atomic.Bool
			for i := range sources {
				k, rank := rogues[random.IntN(len(rogues))], []fair.Rank{fair.Stranger, fair.Discovered}[random.IntN(2)]
				if i == honest {
					k, rank = kind{truth, fast >> random.IntN(6)}, fair.Discovered+fair.Rank(random.IntN(2))
				}
				id := peer.ID(fmt.Sprint(i))
				step := e.Copies.Step(thing, id, func(ctx context.Context, offset, length int) ([]byte, error) {
					if k.data == nil {
						return nil, errRefused
					} else if k.rate == 0 {
						<-ctx.Done()
						return nil, ctx.Err()
					}
					piece := rangeOf(k.data, offset, length)
					asked[i] += len(piece)
					return piece, stream(ctx, len(piece), k.rate)
				})
				sources[i] = Source{ID: id, Rank: rank, Step: func(ctx context.Context, room int) (bool, error) {
					done, err := step(ctx, room)
					if passed.CompareAndSwap(false, done); i == honest && errors.Is(err, ErrFalse) {
						t.Errorf("seed %d: the honest source was named", seed)
					}
					return done, err
				}}
			}
			began := time.Now()
			if err := e.Fetch(ctx, Task{Sources: func() []Source { return slices.Clone(sources) }, Patience: time.Minute}); err != nil || !passed.Load() {
				t.Errorf("seed %d: got %v after %v", seed, err, time.Since(began))
			}
			if asked[honest] > 3*len(truth) || slices.Max(asked) > (maxTries+1)*thing.Limit || len(e.down.flying)+len(e.down.waiting) > 0 {
				t.Errorf("seed %d: for %d bytes the sources were asked for %v, and source %d is honest", seed, len(truth), asked, honest)
			}
		})
	}
}
