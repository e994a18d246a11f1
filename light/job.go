package light

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"math/big"
	"net/netip"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/p2p"
)

// A job is the sampling of one block.
type job struct {
	entry      *chain.Entry
	commitment *cmt.Commitment
	started    time.Time // or when it will start, if the download fails
	pending    bool
	batched    bool          // its first attempts are under way together
	failed     bool          // some request
	ended      chan struct{} // closed when it has all its samples
	receipt    Receipt

	// The first lanes samples are the block's own draws. Those after them fetch
	// the stopping sets of the first challenges bad-code proofs.
	samples    []*sample
	lanes      int
	challenges int
	open       int // samples not yet verified

	due        time.Time              // no sample is due earlier
	undisputed bool                   // linking its requests gains an attacker nothing
	lacked     bool                   // by some full peer, which can use its samples
	vouchers   []peer.ID              // whom it asks first
	sponsors   []peer.ID              // whose shares it may use
	servers    []p2p.Server           // nil until looked up after a change
	noticed    map[endpoint]time.Time // when each was first seen to claim it, while it is disputed
}

// A sample is one query and its schedule. Each keeps a schedule of its own, drawn
// independently: timing that two of them shared would link them.
type sample struct {
	job    *job
	lane   int
	query  cmt.Query
	done   bool
	lag    time.Duration
	due    time.Time
	drawn  *p2p.Server // one that is too new to be asked before due
	asked  bool
	flying int

	// resting says until when each server is not asked again.
	resting map[peer.ID]time.Time
}

// An endpoint is what a server can tell requests apart by.
type endpoint struct {
	id    peer.ID
	addrs [4]netip.AddrPort
}

func endpointOf(server p2p.Server) endpoint {
	e := endpoint{id: server.ID}
	copy(e.addrs[:], server.Addrs)
	return e
}

// notice records the servers that claim the block. Samples that were waiting for one keep
// their lags, as on a node that heard of the server and the block together.
func (j *job) notice(servers []p2p.Server, now time.Time) {
	noticed, first := make(map[endpoint]time.Time, len(servers)), len(j.noticed) == 0 && len(servers) > 0
	for _, server := range servers {
		at := endpointOf(server)
		noticed[at] = cmp.Or(j.noticed[at], now)
	}
	j.noticed = noticed
	for _, smp := range j.samples {
		if first && !smp.asked {
			smp.schedule(j.after(now).Add(smp.lag))
		}
	}
}

// after returns a time, or the job's start if that is later.
func (j *job) after(t time.Time) time.Time {
	if j.started.After(t) {
		return j.started
	}
	return t
}

func (j *job) add(q cmt.Query, lag time.Duration) {
	s := &sample{job: j, lane: len(j.samples), query: q, lag: lag}
	j.samples, j.open = append(j.samples, s), j.open+1
	s.schedule(j.after(time.Now()).Add(lag))
}

// key names the sample to the engine.
func (s *sample) key() string { return fmt.Sprint("sample ", s.job.entry.Hash, s.lane) }

func (s *sample) schedule(due time.Time) {
	s.due = due
	if due.Before(s.job.due) {
		s.job.due = due
	}
}

func (s *sample) rest(server peer.ID, until time.Time) {
	if s.resting == nil {
		s.resting = make(map[peer.ID]time.Time)
	}
	s.resting[server] = until
}

// rested returns the servers that may be asked now.
func (s *sample) rested(servers []p2p.Server, now time.Time) (ready []p2p.Server) {
	for id, until := range s.resting {
		if !until.After(now) {
			delete(s.resting, id)
		}
	}
	for _, server := range servers {
		if _, resting := s.resting[server.ID]; !resting {
			ready = append(ready, server)
		}
	}
	return ready
}

// below returns a number in [0, n) that no observer can predict.
func below[T ~int | ~int64](n T) T {
	v, _ := rand.Int(rand.Reader, big.NewInt(max(1, int64(n)))) // documented never to fail
	return T(v.Int64())
}
