package light

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"
	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/peering/samplemsg"
	"github.com/spar-node/spar/internal/peering/transfer"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/p2p"
)

// A world is a sampler, on a fake clock, among servers that are named for what they do.
type world struct {
	*chaintest.Chain
	t       *testing.T
	tree    *cmt.Tree // of every block: they are all empty
	sampler *sampler
	stop    func()

	mu          sync.Mutex
	claimers    []p2p.Server
	disputed    bool
	refusing    bool // all of them
	connections []connection
}

type connection struct {
	at       time.Time
	server   peer.ID
	requests []samplemsg.Request
}

func inWorld(t *testing.T, servers []string, test func(w *world)) {
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(25 * 365 * 24 * time.Hour)         // to a year whose blocks are valid
		t.Cleanup(func() { time.Sleep(time.Minute) }) // for the database's goroutines to end
		w := &world{Chain: chaintest.New(t, config.Light), t: t, disputed: true}
		w.tree = Must(cmt.Build(w.Index.Params(w.Index.Tip().Generations), nil))
		for i, name := range servers {
			w.claimers = append(w.claimers, named(fmt.Sprint(name, i)))
		}
		w.start(chainhash.Hash{})
		test(w)
		w.stop()
	})
}

func (w *world) start(trust chainhash.Hash) {
	policy := Policy{DB: w.DB, Index: w.Index, Log: zap.NewNop(), Confidence: 0.99, Timeout: 10 * time.Second, Trust: trust}
	w.sampler = Must(newSampler(policy, transfer.New(), w))
	ctx, cancel := context.WithCancel(w.t.Context())
	done := make(chan error)
	go func() { done <- w.sampler.run(ctx) }()
	w.stop = func() {
		cancel()
		Check(<-done)
	}
}

func named(name string) p2p.Server {
	return p2p.Server{ID: peer.ID(name), Addrs: make([]netip.AddrPort, 1)}
}

func (*world) sponsors() func(*chain.Entry) []peer.ID {
	return func(*chain.Entry) []peer.ID { return nil }
}

func (*world) vouchers() func(*chain.Entry) []peer.ID {
	return func(*chain.Entry) []peer.ID { return nil }
}

func (*world) empty(*chain.Entry) bool { return false }

func (*world) download(context.Context, *chain.Entry, time.Duration) ([]byte, int) { return nil, 0 }

func (*world) common() *chain.Entry { return nil }

func (*world) listening() bool { return false }

func (*world) away() bool { return false }

func (*world) told() func(*chain.Entry) bool { return func(*chain.Entry) bool { return true } }

func (*world) changed() <-chan struct{} { return nil }

func (w *world) wanted(lookahead int) []*chain.Entry {
	return w.Index.Verdicts.Wanted(w.Index.Leaves()[0], lookahead) // there is one chain
}

func (w *world) servers(*chain.Entry) []p2p.Server {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.claimers
}

func (w *world) undisputed() func(*chain.Entry) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	disputed := w.disputed
	return func(*chain.Entry) bool { return !disputed }
}

func (w *world) request(ctx context.Context, server p2p.Server, request []byte) ([]byte, int, error) {
	requests := Must(samplemsg.ParseRequests(request))
	w.mu.Lock()
	w.connections = append(w.connections, connection{time.Now(), server.ID, requests})
	if w.refusing {
		server.ID = "down"
	}
	w.mu.Unlock()
	samples := make([]cmt.Sample, len(requests))
	for i, r := range requests {
		samples[i] = Must(w.tree.Sample(r.Query))
		switch server.ID[:4] {
		case "slow":
			<-ctx.Done()
			return nil, 0, ctx.Err()
		case "down":
			return nil, 0, errors.New("refused")
		case "junk":
			samples[i][0]++
		case "half":
			samples[i] = samples[i][:r.Query.Index%2*len(samples[i])]
		}
	}
	return samplemsg.EncodeReply(samples), 1, nil
}

func (w *world) with(change func()) {
	w.mu.Lock()
	change()
	w.mu.Unlock()
	w.Index.Changed.Fire()
}

// after lets time pass, requires a status, and returns the connections since the last call.
func (w *world) after(d time.Duration, e *chain.Entry, want chain.Status) (made []connection) {
	w.t.Helper()
	time.Sleep(d)
	synctest.Wait()
	if got := w.Index.Verdicts.Status(e, w.sampler.pending); got != want {
		w.t.Errorf("block %d is %s, want %s", e.Height, got, want)
	}
	w.with(func() { made, w.connections = w.connections, nil })
	return made
}

func indices(connections []connection) (asked []int) {
	for _, c := range connections {
		asked = append(asked, c.requests[0].Query.Index)
	}
	slices.Sort(asked)
	return slices.Compact(asked)
}

func TestEachSampleHasItsOwnConnectionAndMoment(t *testing.T) {
	inWorld(t, []string{"good", "good"}, func(w *world) {
		e := w.Mine(w.Index.Tip())
		if early := w.after(250*time.Millisecond, e, chain.Sampling); len(early) > 0 {
			t.Error("sampling began before gossip could spread")
		}
		made := w.after(1100*time.Millisecond, e, chain.Available)
		moments, servers := map[time.Time]bool{}, map[peer.ID]bool{}
		for _, c := range made {
			moments[c.at], servers[c.server] = true, true
		}
		if len(made) != 35 || len(moments) < 34 || len(servers) != 2 || made[34].at.Sub(made[0].at) < 250*time.Millisecond {
			t.Errorf("%d connections at %d moments to %d servers", len(made), len(moments), len(servers))
		}
		if got := Must(w.sampler.receipt(e)); got != (Receipt{35, 35 * 256, 35, BySamples}) {
			t.Errorf("receipt %+v", got)
		}
		if forwarded, _, _ := w.sampler.kept.Read(e, 0, 100); len(forwarded) != len(indices(made)) {
			t.Errorf("%d samples wait to be forwarded", len(forwarded))
		}
		w.with(func() { w.disputed = false })
		w.after(time.Second, e, chain.Available)
		if kept := w.sampler.kept.Bytes(); kept > 0 {
			t.Errorf("%d bytes are kept of a block that every full peer has", kept)
		}
	})
}

// givesAHeadStart judges 1,400 waits in a window of one second. None may end in the first
// quarter. The tenth after that should hold at most 6, and a uniform draw would put over 100 there.
// Either is on the wrong side of 35 less than once in 10^14 runs.
func givesAHeadStart(waits []time.Duration) bool {
	early := 0
	for _, wait := range waits {
		if wait < 350*time.Millisecond {
			early++
		}
	}
	return slices.Min(waits) < 250*time.Millisecond || early > 35
}

// The 35 samples of one block are too few to show how their moments are drawn.
func TestBeingToldFirstGivesNoHeadStart(t *testing.T) {
	var waits []time.Duration
	inWorld(t, []string{"good"}, func(w *world) {
		for range 40 {
			e, told := w.Mine(w.Index.Tip()), time.Now()
			for _, c := range w.after(2*time.Second, e, chain.Available) {
				waits = append(waits, c.at.Sub(told))
			}
		}
	})
	if len(waits) != 40*35 || givesAHeadStart(waits) {
		slices.Sort(waits)
		t.Errorf("the shortest of %d waits are %v", len(waits), waits[:min(len(waits), 40)])
	}

	for control, draw := range map[string]func() time.Duration{
		"no time for gossip": func() time.Duration { return (below(time.Second) + below(time.Second) + below(time.Second)) / 3 },
		"a uniform draw":     func() time.Duration { return time.Second/4 + below(time.Second) },
	} {
		drawn := make([]time.Duration, 40*35)
		for i := range drawn {
			drawn[i] = draw()
		}
		if !givesAHeadStart(drawn) {
			t.Errorf("the control with %s passes", control)
		}
	}
}

func TestTimeOutsPendAndRetriesNeverChangeOrEnd(t *testing.T) {
	inWorld(t, []string{"slow"}, func(w *world) {
		e := w.Mine(w.Index.Tip())
		drawn := indices(w.after(9*time.Second, e, chain.Sampling))
		w.after(3*time.Second, e, chain.Pending)
		w.after(time.Hour, e, chain.Pending)
		if again := indices(w.after(longRest+time.Minute, e, chain.Pending)); !slices.Equal(again, drawn) {
			t.Errorf("after an hour it asks for %v, not %v", again, drawn)
		}
		w.stop()
		w.start(chainhash.Hash{})
		if again := indices(w.after(time.Minute, e, chain.Pending)); !slices.Equal(again, drawn) {
			t.Errorf("after a restart it asks for %v, not %v", again, drawn)
		}
		w.with(func() { w.claimers = []p2p.Server{named("good")} })
		w.after(15*time.Second, e, chain.Available)
		if other := indices(w.after(2*time.Second, w.Mine(e), chain.Available)); slices.Equal(other, drawn) {
			t.Error("the next block has the same draws")
		}
	})
}

func TestAnOldWithheldBlockCostsLittle(t *testing.T) {
	inWorld(t, []string{"down"}, func(w *world) {
		e := w.Mine(w.Index.Tip())
		young := len(w.after(time.Minute, e, chain.Pending))
		w.after(2*time.Hour, e, chain.Pending)
		if old := len(w.after(longRest, e, chain.Pending)); old < 35 || old > 3*35 || young < 5*35 {
			t.Errorf("%d connections in its first minute, and later %d in %v", young, old, longRest)
		}
		w.with(func() { w.claimers = append(w.claimers, named("good")) })
		w.after(5*time.Second, e, chain.Available)
	})
}

func TestARefusedStoppingSetIsRetriedByOneSymbol(t *testing.T) {
	inWorld(t, []string{"good"}, func(w *world) {
		e := w.Mine(w.Index.Tip())
		w.after(2*time.Second, e, chain.Available)
		w.with(func() { w.refusing = true })
		set := []int{3, 10, 50, 51, 99, 200, 255}
		Must(w.Index.Proofs.Add(e, &chain.Proof{Block: e.Hash, Reason: chain.BadCode, Body: (&cmt.BadCodeProof{StoppingSet: set}).Bytes()}))
		if asked := indices(w.after(5*time.Second, e, chain.Rejected)); !slices.Equal(asked, set) {
			t.Errorf("it first asked for %v", asked)
		}
		if asked := indices(w.after(time.Minute, e, chain.Rejected)); !slices.Equal(asked, set[:1]) {
			t.Errorf("it then asked for %v", asked)
		}
		w.with(func() { w.refusing = false })
		if asked := indices(w.after(briefRest+5*time.Second, e, chain.Available)); !slices.Equal(asked, set) {
			t.Errorf("it lifted the rejection with %v", asked)
		}
	})
}

func TestAPendingBlockHoldsBackItsDescendants(t *testing.T) {
	inWorld(t, []string{"half"}, func(w *world) {
		withheld := w.Mine(w.Index.Tip())
		w.after(2*time.Second, withheld, chain.Pending)
		if w.after(0, w.Mine(withheld), chain.Pending); w.Index.Tip().Height != 0 {
			t.Error("the tip moved")
		}
	})
}

func TestOneHonestServerIsEnough(t *testing.T) {
	servers := append(slices.Repeat([]string{"slow", "down", "junk", "down", "junk"}, 10), "good")
	inWorld(t, servers, func(w *world) { w.after(30*time.Minute, w.Mine(w.Index.Tip()), chain.Available) })
	inWorld(t, servers[:50], func(w *world) { w.after(5*time.Minute, w.Mine(w.Index.Tip()), chain.Pending) })
}

func TestOnlyOldBlocksThatAllPeersClaimShareAConnection(t *testing.T) {
	inWorld(t, []string{"good", "half", "down"}, func(w *world) {
		w.with(func() { w.disputed = false })
		tip := w.Extend(w.Index.Tip(), 100)
		made := w.after(time.Minute, tip, chain.Available)
		if len(made) > 35*100/4 {
			t.Errorf("%d connections for 100 blocks", len(made))
		}
		for _, c := range made {
			if len(c.requests) > 1 && slices.ContainsFunc(c.requests, func(r samplemsg.Request) bool { return r.Block == tip.Hash }) {
				t.Fatal("a sample of the newest block has shared its connection")
			}
		}
		if made := w.after(time.Minute, w.Extend(tip, backlog), chain.Available); slices.ContainsFunc(made, func(c connection) bool { return len(c.requests) > 1 }) {
			t.Error("samples share a connection on a node that is not catching up")
		}
	})
}

func TestDisputedBlocksNeverShareAConnection(t *testing.T) {
	inWorld(t, []string{"good"}, func(w *world) {
		if made := w.after(time.Minute, w.Extend(w.Index.Tip(), 40), chain.Available); len(made) != 35*40 {
			t.Errorf("%d connections for 40 blocks", len(made))
		}
	})
}

func TestATrustedBlockNeedsNoSamples(t *testing.T) {
	inWorld(t, nil, func(w *world) {
		w.stop()
		tip := w.Extend(w.Index.Tip(), 5)
		w.start(tip.Parent.Hash)
		w.after(time.Second, tip.Parent, chain.Available)
		w.after(time.Minute, tip, chain.Pending)
	})
}

// The witnesses' word covers the chain that they hold, and no block of the same height beside it.
func TestOnlyADeepBlockOfTheWitnessesChainNeedsNoSamples(t *testing.T) {
	inWorld(t, nil, func(w *world) {
		w.stop()
		defer w.start(chainhash.Hash{})
		root := w.Index.Tip()
		deep, beside := w.Mine(root), w.Mine(root)
		shallow := w.Mine(deep)
		common := w.Mine(shallow)
		w.sampler.SampleDepth = 2
		for _, c := range []struct {
			name  string
			block *chain.Entry
			want  bool
		}{{"a deep block of another chain", beside, false}, {"a deep block", deep, true}, {"a shallow block", shallow, false}} {
			if taken := Must(w.sampler.takeUnsampled(c.block, common)); taken != c.want || w.Index.State(c.block).Available != c.want {
				w.t.Errorf("%s is taken without samples: %t, want %t", c.name, taken, c.want)
			}
		}
	})
}
