package light

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/storage/store"
	"github.com/spar-node/spar/light/internal/witness"
)

var witnessesKey = []byte("witnesses")

// witnesses connects the panel to the peers, the clock and the store. It is safe for
// concurrent use.
type witnesses struct {
	Config
	rules witness.Rules

	mu    sync.Mutex
	panel *witness.Panel
	saved []byte
}

func openWitnesses(cfg Config) (*witnesses, error) {
	network := cfg.Index.Network()
	w := &witnesses{Config: cfg, rules: witness.Rules{Delay: network.DisputeDelay, Window: network.ChallengeWindow}}
	w.panel = witness.NewPanel(w.rules, cfg.Index, time.Now())
	var err error
	if w.saved, err = cfg.DB.Get(store.Meta, witnessesKey); errors.Is(err, store.ErrNotFound) {
		return w, nil
	} else if err != nil {
		return nil, err
	}
	if err := w.panel.Load(w.saved, cfg.Index.Lookup); err != nil {
		return nil, cfg.DB.Damaged(err)
	}
	cfg.Index.Verdicts.MarkFinal(w.panel.Furthest())
	return w, nil
}

// locked calls a method of the panel.
func locked[T any](w *witnesses, call func() T) T {
	w.mu.Lock()
	defer w.mu.Unlock()
	return call()
}

func (w *witnesses) standings() []witness.Standing { return locked(w, w.panel.Standings) }

func (w *witnesses) final(e *chain.Entry) bool {
	return locked(w, func() bool { return w.panel.Final(e) })
}

// holds reports whether a witness has said that it holds a block.
func (w *witnesses) holds(id peer.ID, e *chain.Entry) bool {
	return w.Sync.Claims(id, e) || slices.ContainsFunc(w.standings(), func(s witness.Standing) bool {
		return s.ID == id && s.Held != nil && s.Held.Contains(e)
	})
}

// away reports whether a witness that counts is not connected.
func (w *witnesses) away() bool {
	return slices.ContainsFunc(w.standings(), func(s witness.Standing) bool { return s.Counts && !s.Present })
}

// seat tells the panel who is dialled, and what each of them claims. It needs the lock.
func (w *witnesses) seat() {
	for _, s := range w.panel.Standings() {
		if w.Host.Banned(s.ID) {
			w.panel.Dismiss(s.ID)
		}
	}
	var dialled []witness.Peer
	for _, d := range w.Host.DialledPeers() {
		if !w.Host.Banned(d.ID) {
			dialled = append(dialled, witness.Peer{
				ID: d.ID, Named: d.Named, Group: d.Group, Present: w.Host.IsPeer(d.ID),
				Light: w.Sync.Role(d.ID) == config.Light, Proving: w.Sync.Proving(d.ID), Claims: w.Sync.ClaimedTips(d.ID),
			})
		}
	}
	w.panel.Seat(time.Now(), dialled)
}

// tick brings the panel up to date, and stores it if it has changed.
func (w *witnesses) tick() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	before := w.panel.Furthest()
	w.seat()
	w.panel.Tick(time.Now())
	w.Index.Verdicts.MarkFinal(w.panel.Furthest())
	record := w.panel.Bytes()
	if bytes.Equal(record, w.saved) {
		return nil
	}
	var batch store.Batch
	batch.Put(store.Meta, witnessesKey, record)
	if w.saved = record; w.panel.Furthest() != before {
		return w.DB.Commit(&batch) // or a power cut would let the block pend
	}
	return w.DB.Write(&batch)
}

// question keeps asking a peer, if it is a witness, how far along the node's chain it is.
func (w *witnesses) question(ctx context.Context, id peer.ID) {
	for notify.Wait(ctx, nil, w.rules.Delay/5) {
		w.mu.Lock()
		end, guess := w.panel.Ask(id, time.Now())
		w.mu.Unlock()
		// Its role is known only once it has had its say on the clock, on which the window rests.
		if end == nil || w.Sync.Role(id) != config.Full {
			continue
		}
		said, err := w.Sync.Progress(ctx, id, end, guess)
		if err != nil {
			w.Host.Judge(id, err)
			continue
		}
		w.mu.Lock()
		w.panel.Hear(id, said)
		w.mu.Unlock()
	}
}
