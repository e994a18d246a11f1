package chain

import (
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/storage/store"
)

// A ProofLog lists the stored proofs in the order learned. It is safe for concurrent use.
type ProofLog struct {
	index *Index

	// Guarded by the index's lock.
	notices  []Notice
	position map[Notice]int
	byBlock  map[*Entry]*blockProofs
	badCodes map[codeID][]int // a stopping set of each code known to be bad
}

type blockProofs struct {
	final   *Notice
	latest  Notice // of the proof that decides the verdict
	finding string
	badCode []*cmt.BadCodeProof
}

func newProofLog(x *Index) *ProofLog {
	return &ProofLog{index: x, position: map[Notice]int{}, byBlock: map[*Entry]*blockProofs{}, badCodes: map[codeID][]int{}}
}

func proofKey(position int) []byte { return binary.BigEndian.AppendUint64(nil, uint64(position)) }

// Add stores a verified proof and rejects its block, if the proof tells
// this node anything new. It reports whether it did.
func (l *ProofLog) Add(e *Entry, p *Proof) (bool, error) {
	x := l.index
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.forgotten(e) {
		return false, ErrForgotten
	}
	v, held := e.verdict, l.of(e)
	if held.final != nil {
		return false, nil
	}
	if p.Reason == BadCode {
		proof, err := cmt.ParseBadCodeProof(p.Body)
		if err != nil {
			return false, err
		}
		// A stopping set faults a code, and anyone can replay it against honest
		// blocks. Where it cannot touch the block, it matters once per code.
		switch immune := l.immune(e); {
		case immune && l.badCodes[e.code(proof.Layer)] == nil:
			v.answered = len(held.badCode) + 1
		case !immune && len(Unnamed(proof, held.badCode)) > 0:
			v.reason = BadCode
		default:
			return false, nil
		}
	} else {
		v.reason = p.Reason
	}

	var batch store.Batch
	batch.Put(store.Proofs, proofKey(len(l.notices)), append(codec.AppendBytes(nil, []byte(p.Finding)), p.Bytes()...))
	x.putEntry(&batch, e, v)
	if header, ok := x.Pruner.restored.Peek(e.Hash); ok {
		batch.Put(store.Headers, e.Hash[:], header) // a block with a proof is never pruned
	}
	if err := x.db.Commit(&batch); err != nil {
		return false, err
	}
	if err := l.insert(e, p); err != nil {
		return false, err
	}
	return true, x.Verdicts.apply(e, v)
}

// immune reports whether a bad-code proof leaves a block's verdict as it is. A light node
// counts only the time of this run, since it may not know yet that its clock is wrong.
func (l *ProofLog) immune(e *Entry) bool {
	x := l.index
	if x.role == config.Full || e.verdict.reason.Final() {
		return e.verdict.available() || e.verdict.reason.Final()
	}
	vs := x.Verdicts
	return e.accepted && (vs.final.Contains(e) || min(time.Since(e.since), time.Since(vs.opened)) > x.network.ChallengeWindow)
}

// Unnamed returns the symbols of a stopping set that no earlier proof names.
func Unnamed(proof *cmt.BadCodeProof, earlier []*cmt.BadCodeProof) []int {
	return slices.DeleteFunc(slices.Clone(proof.StoppingSet), func(symbol int) bool {
		return slices.ContainsFunc(earlier, func(p *cmt.BadCodeProof) bool {
			_, named := slices.BinarySearch(p.StoppingSet, symbol)
			return named && p.Layer == proof.Layer
		})
	})
}

func (e *Entry) code(layer int) codeID {
	class := classOf(e.Layers()[layer].N)
	return codeID{class, e.Generations[class]}
}

func (l *ProofLog) of(e *Entry) blockProofs {
	if held := l.byBlock[e]; held != nil {
		return *held
	}
	return blockProofs{}
}

func (l *ProofLog) insert(e *Entry, p *Proof) error {
	notice, held := p.Notice(), l.of(e)
	held.latest, held.finding = notice, p.Finding
	if p.Reason == BadCode {
		proof, err := cmt.ParseBadCodeProof(p.Body)
		if err != nil {
			return err
		}
		held.badCode = append(held.badCode, proof)
		l.badCodes[e.code(proof.Layer)] = proof.StoppingSet
	} else {
		held.final = &notice
	}
	l.byBlock[e], l.position[notice], l.notices = &held, len(l.notices), append(l.notices, notice)
	return nil
}

func splitStored(data []byte) (finding string, proof []byte) {
	r := codec.NewReader("stored proof", data)
	return string(r.Bytes(len(data))), r.Rest()
}

func (l *ProofLog) load(data []byte) error {
	x := l.index
	finding, data := splitStored(data)
	p, err := ParseProof(data)
	if err != nil {
		return err
	}
	p.Finding = finding
	e := x.entries[p.Block]
	if e == nil {
		return fmt.Errorf("a proof names the unknown block %v", p.Block)
	}
	return l.insert(e, p)
}

// Notices returns at most limit notices from a position of the log on.
func (l *ProofLog) Notices(from, limit int) []Notice {
	l.index.mu.RLock()
	defer l.index.mu.RUnlock()
	rest := l.notices[min(from, len(l.notices)):]
	return slices.Clone(rest[:min(limit, len(rest))])
}

// First returns the notice of the first proof that rejects the chain that ends in e. One
// that rejects for good comes before a bad-code proof.
func (l *ProofLog) First(e *Entry) (Notice, bool) {
	l.index.mu.RLock()
	defer l.index.mu.RUnlock()
	var first Notice
	for fault := e.fault; fault != nil; fault = fault.Parent.fault {
		if reason := fault.verdict.reason; reason.Final() || reason == BadCode && !first.Reason.Final() {
			first = l.of(fault).latest
		}
	}
	return first, first.Size > 0
}

// Count returns the number of stored proofs.
func (l *ProofLog) Count() int {
	x := l.index
	x.mu.RLock()
	defer x.mu.RUnlock()
	return len(l.notices)
}

// Has reports whether the log holds the announced proof.
func (l *ProofLog) Has(n Notice) bool {
	x := l.index
	x.mu.RLock()
	defer x.mu.RUnlock()
	_, ok := l.position[n]
	return ok
}

// Needs reports whether the announced proof could tell this node anything.
func (l *ProofLog) Needs(n Notice) bool {
	x := l.index
	x.mu.RLock()
	defer x.mu.RUnlock()
	_, held := l.position[n]
	return !held && l.of(x.entries[n.Block]).final == nil
}

// Bytes returns a stored proof, encoded, or store.ErrNotFound.
func (l *ProofLog) Bytes(n Notice) ([]byte, error) {
	x := l.index
	x.mu.RLock()
	position, ok := l.position[n]
	x.mu.RUnlock()
	if !ok {
		return nil, store.ErrNotFound
	}
	data, err := x.db.Get(store.Proofs, proofKey(position))
	_, data = splitStored(data)
	return data, err
}

// Evidence returns the size of the latest proof against a block, and what it shows.
func (l *ProofLog) Evidence(e *Entry) (size int, finding string) {
	x := l.index
	x.mu.RLock()
	defer x.mu.RUnlock()
	held := l.of(e)
	return held.latest.Size, held.finding
}

// Challenges returns the bad-code proofs against a block, and how many of them,
// from the first, are answered.
func (l *ProofLog) Challenges(e *Entry) (proofs []*cmt.BadCodeProof, answered int) {
	x := l.index
	x.mu.RLock()
	defer x.mu.RUnlock()
	return slices.Clone(l.of(e).badCode), e.verdict.answered
}

// Answer records that a light node has obtained every symbol that a block's first
// count bad-code proofs name. If there are no more, the rejection is lifted.
func (l *ProofLog) Answer(e *Entry, count int) error {
	x := l.index
	return x.Verdicts.update(new(store.Batch), e, func(v *verdict) {
		v.answered = max(v.answered, count)
		if v.reason == BadCode && v.answered == len(l.of(e).badCode) {
			v.reason = NotRejected
		}
	})
}

// CodeUpdates returns the updates that an honest child of parent carries, and the
// generations that they lead to.
func (l *ProofLog) CodeUpdates(parent *Entry) ([]CodeUpdate, Generations) {
	x := l.index
	x.mu.RLock()
	defer x.mu.RUnlock()
	var updates []CodeUpdate
	generations := slices.Clone(parent.Generations)
	for class, generation := range parent.Generations {
		if set := l.badCodes[codeID{class, generation}]; set != nil {
			updates = append(updates, CodeUpdate{class, set})
			generations[class]++
		}
	}
	return updates, generations
}
