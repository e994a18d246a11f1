package transfer

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/internal/base/fair"
	"github.com/spar-node/spar/internal/base/flow"
	"github.com/spar-node/spar/internal/base/notify"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// withEngine runs a test on a fake clock. The context's deadline only ends one that would hang.
func withEngine(t *testing.T, test func(ctx context.Context, t *testing.T, e *Engine)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 20*time.Minute)
		defer cancel()
		test(ctx, t, New())
	})
}

// stream stands for a request whose reply comes at a rate.
func stream(ctx context.Context, bytes, rate int) error {
	w := flow.Of(ctx)
	w.Waiting(true)
	defer w.Waiting(false)
	for bytes > 0 {
		part := min(bytes, max(1, rate/4))
		if !notify.Wait(ctx, nil, time.Duration(part)*time.Second/time.Duration(rate)) {
			return ctx.Err()
		}
		w.Received(part)
		bytes -= part
	}
	return nil
}

func sending(bytes, rate int) Step {
	return func(ctx context.Context, _ int) (bool, error) { return true, stream(ctx, bytes, rate) }
}

func silent(ctx context.Context, _ int) (bool, error) {
	<-ctx.Done()
	return false, ctx.Err()
}

func refusing(context.Context, int) (bool, error) { return false, errRefused }

// checking is a step whose bytes come at once, and take long to check.
func checking(d time.Duration) Step {
	return func(ctx context.Context, _ int) (bool, error) {
		flow.Of(ctx).Waiting(false)
		notify.Wait(ctx, nil, d)
		return true, ctx.Err()
	}
}

// background starts an errand, and returns the function that ends it.
func background(ctx context.Context, e *Engine, errand Errand, step Step) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var wg sync.WaitGroup
	wg.Go(func() { _ = e.Run(ctx, errand, step) })
	synctest.Wait()
	return func() {
		cancel()
		wg.Wait()
	}
}

func about(got, want time.Duration) bool { return got >= want-want/10 && got <= want+want/10+glance }

func TestProgressIsTheOnlyDeadline(t *testing.T) {
	for name, c := range map[string]struct {
		errand Errand
		step   Step
		err    error
		after  time.Duration
	}{
		"silence":            {Errand{}, silent, ErrStalled, giveUpTime},
		"its own limit":      {Errand{GiveUp: 3 * giveUpTime}, silent, ErrStalled, 3 * giveUpTime},
		"half of a trickle":  {Errand{}, sending(fast, trickle/2), ErrStalled, 2 * giveUpTime},
		"a slow link":        {Errand{}, sending(200*trickle, 2*trickle), nil, 100 * time.Second},
		"a long check":       {Errand{}, checking(5 * giveUpTime), nil, 5 * giveUpTime},
		"a refusal":          {Errand{}, refusing, errRefused, 0},
		"a late, good piece": {Errand{}, func(ctx context.Context, _ int) (bool, error) { <-ctx.Done(); return true, nil }, nil, giveUpTime},
	} {
		withEngine(t, func(ctx context.Context, t *testing.T, e *Engine) {
			began := time.Now()
			c.errand.Key = "thing"
			err := e.Run(ctx, c.errand, c.step)
			if !errors.Is(err, c.err) || errors.Is(err, ErrStalled) != errors.Is(c.err, ErrStalled) || !about(time.Since(began), c.after) {
				t.Errorf("%s: got %v after %v", name, err, time.Since(began))
			}
			if len(e.races)+len(e.down.flying)+len(e.down.waiting) > 0 {
				t.Errorf("%s: the errand has left something behind", name)
			}
		})
	}
}

func TestASilentSourceHasLongerWhileTheNodeFillsItsLink(t *testing.T) {
	withEngine(t, func(ctx context.Context, t *testing.T, e *Engine) {
		stop := background(ctx, e, Errand{Class: Rest, Source: "busy"}, sending(1000*fast, fast))
		time.Sleep(time.Second)
		began := time.Now()
		if err := e.Run(ctx, Errand{}, silent); !errors.Is(err, ErrStalled) || !about(time.Since(began), fullPace*giveUpTime) {
			t.Errorf("got %v after %v", err, time.Since(began))
		}
		if rate, full := e.Load(); rate < fast/2 || !full {
			t.Errorf("the load is %d, %v", rate, full)
		}
		stop()
		if _, full := e.Load(); full {
			t.Error("the link is full with nothing under way")
		}
	})
}

func TestPiecesSettleAtWhatTheRateCarriesInTheHorizon(t *testing.T) {
	for _, upload := range []bool{false, true} {
		for _, rate := range []int{busyRate / 2, fast / 8, 16 * fast} {
			withEngine(t, func(ctx context.Context, t *testing.T, e *Engine) {
				var rooms []int
				Check(e.Run(ctx, Errand{Source: "a", Upload: upload}, func(ctx context.Context, room int) (bool, error) {
					rooms = append(rooms, room)
					if w := flow.Of(ctx); upload {
						w.Sent(room / 2)
						w.Sent(room / 2)
						time.Sleep(time.Duration(room) * time.Second / time.Duration(rate))
						w.Received(room) // an answer is no part of an upload
					} else {
						w.Received(1)
						Check(stream(ctx, room-1, rate))
					}
					return len(rooms) == 6, nil
				}))
				want := min(max(int(float64(rate)*horizon.Seconds()), leastPiece), mostPiece)
				if rooms[0] != firstPiece || !near(rooms[5], want) || !near(e.Room("a"), map[bool]int{false: want, true: firstPiece}[upload]) {
					t.Errorf("upload %v at %d bytes a second: pieces of %v, and then room for %d", upload, rate, rooms, e.Room("a"))
				}
			})
		}
	}
}

func TestWhoWaitsForAnUrgentTransfer(t *testing.T) {
	const length = starveTime / 2
	for name, c := range map[string]struct {
		errand Errand
		wait   time.Duration
	}{
		"a less urgent one":         {Errand{Class: Rest, Source: "a"}, length},
		"a more urgent one":         {Errand{Class: Proofs, Source: "a"}, 0},
		"one with its own schedule": {Errand{Class: Rest, Source: "a", AtOnce: true}, 0},
		"an upload":                 {Errand{Class: Rest, Source: "a", Upload: true}, 0},
		"another source of it":      {Errand{Class: Proofs, Source: "b", Key: "thing"}, length},
		"a source of another thing": {Errand{Class: Proofs, Source: "b", Key: "other"}, 0},
	} {
		withEngine(t, func(ctx context.Context, t *testing.T, e *Engine) {
			began, pieces := time.Now(), 0
			defer background(ctx, e, Errand{Class: NewBlocks, Source: "a", Key: "thing", Size: mostPiece}, func(ctx context.Context, _ int) (bool, error) {
				time.Sleep(length / 16)
				flow.Of(ctx).Received(trickle)
				pieces++
				return pieces == 16, nil
			})()
			time.Sleep(instant) // so that only a signal can wake it on time
			Check(e.Run(ctx, c.errand, sending(0, 1)))
			if waited := time.Since(began); waited != max(c.wait, instant) {
				t.Errorf("%s waited %v, not %v", name, waited, c.wait)
			}
		})
	}
}

func TestErrandsWithoutAKeyTakeNoTurns(t *testing.T) {
	withEngine(t, func(ctx context.Context, t *testing.T, e *Engine) {
		defer background(ctx, e, Errand{Source: "a"}, silent)()
		began := time.Now()
		if Check(e.Run(ctx, Errand{Source: "b"}, sending(0, 1))); time.Since(began) > 0 {
			t.Errorf("it waited %v", time.Since(began))
		}
	})
}

func TestAnErrandHasTheRankOfItsContext(t *testing.T) {
	withEngine(t, func(ctx context.Context, t *testing.T, e *Engine) {
		defer background(as(ctx, fair.Discovered), e, Errand{Source: "a", Key: "thing"}, silent)()
		began := time.Now()
		if Check(e.Run(as(ctx, fair.Named), Errand{Source: "b", Key: "thing"}, sending(0, 1))); time.Since(began) > 0 || e.Stage("thing") != Asked {
			t.Errorf("a named peer waited %v, and left the stage %d", time.Since(began), e.Stage("thing"))
		}
	})
}

func TestAnErrandThatIsCancelledWhileItWaitsTakesNoStep(t *testing.T) {
	for _, key := range []string{"thing", "other"} { // for its turn, and for the link
		withEngine(t, func(ctx context.Context, t *testing.T, e *Engine) {
			defer background(ctx, e, Errand{Source: "a", Key: "thing", Size: mostPiece}, silent)()
			brief, cancel := context.WithTimeout(ctx, stallTime/2)
			defer cancel()
			if err := e.Run(brief, Errand{Source: "a", Key: key}, refusing); !errors.Is(err, context.DeadlineExceeded) || len(e.down.waiting) > 0 {
				t.Errorf("%s: got %v, and %d still wait", key, err, len(e.down.waiting))
			}
		})
	}
}

func TestASlowSourceIsEndedOnceItIsOvertaken(t *testing.T) {
	withEngine(t, func(ctx context.Context, t *testing.T, e *Engine) {
		began, slow := time.Now(), make(chan error)
		go func() { slow <- e.Run(ctx, Errand{Source: "slow", Key: "thing"}, sending(fast, 2*trickle)) }()
		synctest.Wait()
		Check(e.Run(ctx, Errand{Source: "quick", Key: "thing"}, sending(trickle, fast)))
		if err := <-slow; !errors.Is(err, ErrStalled) || !about(time.Since(began), 4*horizon) {
			t.Errorf("got %v after %v", err, time.Since(began))
		}
	})
}

func TestOnlyASourceOfPiecesGetsATrial(t *testing.T) {
	for _, size := range []int{0, firstPiece} {
		for _, fetch := range []bool{false, true} {
			withEngine(t, func(ctx context.Context, t *testing.T, e *Engine) {
				began := time.Now()
				steady := func(ctx context.Context, _ int) (bool, error) {
					return time.Since(began) > 2*trialTime, stream(ctx, busyRate, busyRate)
				}
				if fetch {
					Check(e.Fetch(ctx, Task{Size: size, Sources: listing(steady, sending(0, 1))}))
				} else {
					defer background(ctx, e, Errand{Source: "a", Key: "thing"}, steady)()
					Check(e.Run(ctx, Errand{Source: "b", Key: "thing", Size: size}, sending(0, 1)))
				}
				if tried := time.Since(began) < 2*trialTime; tried != (size == 0) {
					t.Errorf("with a size of %d the second source had a trial: %v", size, tried)
				}
			})
		}
	}
}

func TestTheStagesOfAThing(t *testing.T) {
	for name, c := range map[string]struct {
		step  Step
		other peer.ID // the source of a more urgent transfer that keeps the link busy
		want  []Stage // at once, and when a silent source has stalled
	}{
		"refused":                {refusing, "", []Stage{Unasked, Unasked}},
		"silent":                 {silent, "", []Stage{Asked, Stalled}},
		"slow":                   {sending(fast, 2*trickle), "", []Stage{Asked, Asked}},
		"fast":                   {sending(100*fast, fast), "", []Stage{Asked, Moving}},
		"being checked":          {checking(time.Hour), "", []Stage{Moving, Moving}},
		"silent on a busy link":  {silent, "b", []Stage{Asked, Asked}},
		"queued behind the link": {silent, "a", []Stage{Moving, Moving}},
	} {
		withEngine(t, func(ctx context.Context, t *testing.T, e *Engine) {
			if c.other != "" {
				defer background(ctx, e, Errand{Source: c.other, Size: 100 * fast}, sending(100*fast, fast))()
			}
			defer background(ctx, e, Errand{Class: Rest, Source: "a", Key: "thing"}, c.step)()
			first := e.Stage("thing")
			time.Sleep(stallTime * 3 / 2)
			if got := []Stage{first, e.Stage("thing")}; !slices.Equal(got, c.want) {
				t.Errorf("%s: the stages are %v, not %v", name, got, c.want)
			}
		})
	}
}
