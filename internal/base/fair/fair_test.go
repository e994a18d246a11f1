package fair

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func at(rank Rank, address string, key int) Owner {
	return Owner{rank, netip.MustParseAddr(address), fmt.Sprint(key)}
}

func TestNoCrowdTakesAnHonestPartysShare(t *testing.T) {
	for name, c := range map[string]struct {
		honest   Owner
		attacker func(i int) Owner
		share    int
	}{
		"keys":       {at(Stranger, "1.1.1.1", 0), func(i int) Owner { return at(Stranger, "1.1.1.2", i) }, 500},
		"addresses":  {at(Stranger, "1.1.1.1", 0), func(i int) Owner { return at(Stranger, fmt.Sprint("2.2.2.", i%256), i) }, 500},
		"one site":   {at(Stranger, "3fff:1:1::1", 0), func(i int) Owner { return at(Stranger, fmt.Sprintf("3fff:1:2:%x::1", i), i) }, 500},
		"groups":     {at(Named, "1.1.1.1", 0), func(i int) Owner { return at(Stranger, fmt.Sprintf("2.%d.0.1", i%256), i) }, 500},
		"every rank": {at(Named, "1.1.1.1", 0), func(i int) Owner { return at(Rank(i%3), fmt.Sprintf("2.%d.0.1", i%256), i) }, 245},
		"control":    {at(Stranger, "1.1.1.1", 0), func(i int) Owner { return at(Stranger, fmt.Sprintf("2.%d.0.1", i%256), i) }, -100},
	} {
		p, evicted := &Pool{Limit: 1000}, false
		flood := func() {
			for i := range 2000 {
				p.Take(c.attacker(i), 1, func() {})
			}
		}
		flood()
		l := p.Take(c.honest, max(c.share, -c.share), func() { evicted = true })
		if flood(); (l != nil && !evicted) != (c.share > 0) || p.Used() != p.Limit {
			t.Errorf("%s: admitted %v, evicted %v, %d used", name, l != nil, evicted, p.Used())
		}
	}
}

func TestAmongEqualsOnlyAFreshPoolEvictsTheOldest(t *testing.T) {
	for _, fresh := range []bool{false, true} {
		p, evicted := &Pool{Limit: 2, Fresh: fresh}, []int{}
		var last *Lease
		for i := range 3 {
			last = p.Take(Owner{}, 1, func() { evicted = append(evicted, i) })
		}
		if (last != nil) != fresh || slices.Equal(evicted, []int{0}) != fresh {
			t.Errorf("fresh: %v; admitted %v, evicted %v", fresh, last != nil, evicted)
		}
	}
}

func TestAPoolKeepsItsAccounts(t *testing.T) {
	for seed := range uint64(20) {
		random := rand.New(rand.NewPCG(seed, 0))
		p := &Pool{Limit: 100, Fresh: seed%2 == 0}
		leases, held := make([]*Lease, 30), make([]int, 30)
		for range 2000 {
			i, amount := random.IntN(len(leases)), random.IntN(30)
			switch {
			case leases[i] == nil:
				owner := at(Rank(random.IntN(2)), fmt.Sprintf("1.%d.0.%d", random.IntN(2), random.IntN(2)), random.IntN(2))
				if leases[i] = p.Take(owner, amount, func() { leases[i], held[i] = nil, 0 }); leases[i] != nil {
					held[i] = amount
				}
			case amount%2 == 0 && leases[i].Grow(amount):
				held[i] += amount
			default:
				leases[i].Release()
				leases[i], held[i] = nil, 0
			}
			sum := 0
			for _, amount := range held {
				sum += amount
			}
			if sum != p.Used() || sum > p.Limit {
				t.Fatalf("seed %d: %d held, %d counted", seed, sum, p.Used())
			}
		}
		for _, l := range leases {
			l.Release()
		}
		if len(p.root.branches) > 0 {
			t.Errorf("seed %d: empty branches stay", seed)
		}
	}
}

func as(ctx context.Context, o Owner) context.Context { return For(ctx, func() Owner { return o }) }

func TestEvictionEndsAContext(t *testing.T) {
	p := &Pool{Limit: 10}
	heavy, release := p.Hold(as(t.Context(), Owner{}))
	defer release()
	light, release := p.Hold(t.Context())
	defer release()
	if err := errors.Join(Charge(heavy, 9), Charge(light, 2)); err != nil || !errors.Is(context.Cause(heavy), ErrBusy) || Charge(heavy, 1) == nil {
		t.Errorf("%v; the heavy one: %v", err, heavy.Err())
	}
}

func TestAWaitDoesNotGrowWithAnothersBacklog(t *testing.T) {
	for honest, want := range map[Owner]time.Duration{
		at(Named, "2.2.0.1", 0): 2 * time.Second, at(Stranger, "1.1.1.1", 0): 2 * time.Second,
		at(Stranger, "2.2.0.1", -1): 100 * time.Second, // the control: one more key among the attacker's
	} {
		synctest.Test(t, func(t *testing.T) {
			q, start := NewQueue(1), time.Now()
			ctx, cancel := context.WithCancel(t.Context())
			for i := range 100 {
				go func() {
					_ = q.Do(as(ctx, at(Stranger, "2.2.0.1", i)), func() error {
						time.Sleep(time.Second)
						return nil
					})
				}()
			}
			synctest.Wait()
			if err := q.Enter(as(ctx, honest)); err != nil || time.Since(start) != want {
				t.Errorf("%+v waited %v: %v", honest, time.Since(start), err)
			}
			cancel()
			q.Leave()
			if time.Sleep(time.Minute); q.free != 1 || len(q.root.lines) > 0 {
				t.Error("those who gave up have kept a place or a turn")
			}
		})
	}
}
