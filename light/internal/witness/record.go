package witness

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/codec"
)

// Version 1 of the record has neither who is named, nor the panel's own wait.
const recordVersion = 2

// Bytes encodes what must outlast a restart: the last final block, who the witnesses are, so
// that the first to reconnect does not speak for all, and what they have cost.
func (p *Panel) Bytes() []byte {
	fit := slices.DeleteFunc(slices.Clone(p.witnesses), func(w *witness) bool { return w.Light })
	b := codec.AppendInt(append([]byte{recordVersion}, p.final.Hash[:]...), len(fit))
	for _, w := range fit {
		b = codec.AppendInt(codec.AppendBytes(b, []byte(w.ID)), uint64(w.waited/time.Second))
		b = append(b, map[bool]byte{true: 1}[w.Named])
	}
	b = codec.AppendInt(b, len(p.budgets))
	for _, group := range slices.Sorted(maps.Keys(p.budgets)) {
		b = codec.AppendInt(codec.AppendBytes(b, []byte(group)), uint64(p.budgets[group].since.Unix()))
		b = codec.AppendInt(b, p.budgets[group].spent)
	}
	return codec.AppendInt(b, uint64(p.waited/time.Second))
}

// Load fills a new panel from what Bytes wrote.
func (p *Panel) Load(data []byte, lookup func(chainhash.Hash) *chain.Entry) error {
	r := codec.NewReader("witnesses", data)
	version := r.Byte()
	if version != 1 && version != recordVersion {
		r.Fail(fmt.Sprintf("version %d, but this build reads up to %d", version, recordVersion))
	}
	// After a power cut the record can be newer than the index.
	if final := lookup(r.Hash()); final != nil {
		p.final = final
	}
	p.witnesses = codec.List(r, len(data), func() *witness {
		w := &witness{Peer: Peer{ID: peer.ID(r.Bytes(len(data)))}, seated: p.started, waited: time.Duration(r.Int(math.MaxInt32)) * time.Second}
		w.Named = version > 1 && r.Int(1) == 1
		return w
	})
	for range r.Int(len(data)) {
		group := string(r.Bytes(len(data)))
		p.budgets[group] = &budget{since: time.Unix(int64(r.Uint()), 0), spent: r.Int(math.MaxInt32)}
	}
	if version > 1 {
		p.waited = time.Duration(r.Int(math.MaxInt32)) * time.Second
	} else if slices.ContainsFunc(p.witnesses, func(w *witness) bool { return !p.counts(w) }) {
		// That version has outvoted a witness which may be named, so all must confirm the chain again.
		p.final = p.final.Ancestor(0)
	}
	return r.Finish()
}
