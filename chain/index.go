package chain

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/storage/store"
)

const cachedCommitments = 32

// An Index is the stored tree of valid headers. Its three parts share its lock, so that
// a proof, the verdict that follows and the new tip are seen together. It is safe for
// concurrent use.
type Index struct {
	// Changed fires for every new header, verdict and proof.
	Changed notify.Signal

	Verdicts *Verdicts
	Proofs   *ProofLog
	Pruner   *Pruner
	Clock    *Clock

	db          *store.DB
	network     *config.Network
	bitcoin     *chaincfg.Params
	codes       *Codes
	role        config.Role
	genesis     *Entry
	commitments *lru.Cache[*Entry, *cmt.Commitment]

	mu         sync.RWMutex
	entries    map[chainhash.Hash]*Entry
	heaviest   *Entry          // an accepted block with the most work
	tip        *Entry          // the same, among those that keep the last final block
	bestHeader *Entry          // the block with the most work that is not rejected
	leaves     map[*Entry]bool // the end of every chain
	arrivals   int
}

// OpenIndex loads the index of a node.
func OpenIndex(db *store.DB, network *config.Network, role config.Role, clock *Clock) (*Index, error) {
	x := &Index{
		db: db, network: network, role: role, bitcoin: network.Bitcoin(),
		Clock: clock, codes: NewCodes(network),
	}
	x.Verdicts, x.Proofs, x.Pruner = &Verdicts{index: x, opened: time.Now(), bare: map[*Entry]bool{}, doubted: map[*Entry]bool{}}, newProofLog(x), newPruner(x)
	x.commitments, _ = lru.New[*Entry, *cmt.Commitment](cachedCommitments) // fails only for a size below 1
	first := x.bitcoin.GenesisBlock.Header
	x.genesis = &Entry{
		Hash: first.BlockHash(), Bitcoin: first, Work: blockchain.CalcWork(first.Bits), TxCount: 1,
		Generations: make(Generations, len(network.Layers(network.MaxPayload))), SymbolSize: network.SymbolSize,
		verdict: verdict{availableAt: time.Unix(1, 0)}, accepted: true,
	}
	x.entries = map[chainhash.Hash]*Entry{x.genesis.Hash: x.genesis}
	x.leaves = map[*Entry]bool{x.genesis: true}
	x.heaviest, x.tip, x.bestHeader, x.Verdicts.final = x.genesis, x.genesis, x.genesis, x.genesis
	if err := x.load(); err != nil {
		return nil, db.Damaged(err)
	}
	return x, nil
}

// Network returns the index's network.
func (x *Index) Network() *config.Network { return x.network }

// Bitcoin returns the network's Bitcoin parameters. They must not be changed.
func (x *Index) Bitcoin() *chaincfg.Params { return x.bitcoin }

// Params returns the tree parameters of a block with the given generations.
func (x *Index) Params(generations Generations) cmt.Params { return x.codes.Params(generations) }

// Lookup returns the entry of a block, or nil.
func (x *Index) Lookup(hash chainhash.Hash) *Entry {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return x.entries[hash]
}

// State returns the verdict on a block.
func (x *Index) State(e *Entry) State {
	x.mu.RLock()
	defer x.mu.RUnlock()
	s := State{Available: e.verdict.available(), Accepted: e.accepted, Doubted: e.verdict.doubted, Fault: e.fault, AcceptedAt: x.Verdicts.acceptedAt(e)}
	if e.fault != nil {
		s.Reason = e.fault.verdict.rejection()
	}
	return s
}

// Tip returns the end of the accepted chain: the one with the most work in which
// every block is available and none is rejected. The first seen wins a tie. On a light
// node, only chains with the last final block take part.
func (x *Index) Tip() *Entry {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return x.tip
}

// BestHeader returns the end of the chain with the most work that is not rejected.
func (x *Index) BestHeader() *Entry {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return x.bestHeader
}

// Add validates and stores a header, and reports whether it was new. It fails
// with a RuleError, ErrUnknownParent, ErrTooNew or an error of the store.
func (x *Index) Add(h *Header) (*Entry, bool, error) {
	// Even a known hash is checked, since callers relay the bytes they were given.
	if err := x.checkAlone(h); err != nil {
		return nil, false, err
	}
	e := &Entry{Hash: h.Hash(), Bitcoin: h.Bitcoin, TxCount: h.TxCount, PayloadSize: h.PayloadSize, Generations: h.Generations}
	if known := x.Lookup(e.Hash); known != nil {
		return known, false, nil
	}
	parent := x.Lookup(h.Bitcoin.PrevBlock)
	if parent == nil {
		return nil, false, ErrUnknownParent
	}
	if err := x.checkAfter(h, parent); err != nil {
		return nil, false, err
	}
	// The clock comes last, so that this error tells of a header that is valid in all else.
	if x.Clock.TooNew(h.Bitcoin.Timestamp) {
		return nil, false, ErrTooNew
	}

	x.mu.Lock()
	defer x.mu.Unlock()
	if known := x.entries[e.Hash]; known != nil {
		return known, false, nil
	}
	if x.forgotten(parent) {
		return nil, false, ErrUnknownParent
	}
	var batch store.Batch
	batch.Put(store.Headers, e.Hash[:], h.Bytes())
	x.putEntry(&batch, e, verdict{})
	if err := x.db.Write(&batch); err != nil {
		return nil, false, err
	}
	x.insert(e, parent)
	x.Changed.Fire()
	return e, true, nil
}

func (x *Index) insert(e, parent *Entry) {
	e.link(parent)
	parent.children = append(parent.children, e)
	x.entries[e.Hash] = e
	delete(x.leaves, parent)
	x.arrivals++
	x.leaves[e], e.arrival = true, x.arrivals
	x.Verdicts.derive(e)
}

// HeaderBytes returns a block's encoded header. Genesis has none. It may fail with
// ErrForgotten or a PrunedError.
func (x *Index) HeaderBytes(e *Entry) ([]byte, error) {
	data, err := x.db.Get(store.Headers, e.Hash[:])
	if !errors.Is(err, store.ErrNotFound) {
		return data, err
	}
	if data, ok := x.Pruner.restored.Get(e.Hash); ok {
		return data, nil
	}
	if x.Lookup(e.Hash) != e || e == x.genesis {
		return nil, ErrForgotten
	}
	if x.role == config.Full {
		return nil, x.db.Damaged(fmt.Errorf("the header of block %v is missing", e.Hash))
	}
	return nil, PrunedError{e}
}

// Header returns a block's header. Genesis has none.
func (x *Index) Header(e *Entry) (*Header, error) {
	data, err := x.HeaderBytes(e)
	if err != nil {
		return nil, err
	}
	h, err := ParseHeader(data)
	if err != nil {
		return nil, x.db.Damaged(err)
	}
	return h, nil
}

// Commitment returns what a block's samples and proofs are checked against.
// Genesis counts as having the empty payload.
func (x *Index) Commitment(e *Entry) (*cmt.Commitment, error) {
	if c, ok := x.commitments.Get(e); ok {
		return c, nil
	}
	if e == x.genesis {
		tree, err := cmt.Build(x.Params(e.Generations), nil)
		if err != nil {
			return nil, err
		}
		return tree.Commitment(), nil
	}
	h, err := x.Header(e)
	if err != nil {
		return nil, err
	}
	c, err := cmt.NewCommitment(x.Params(e.Generations), e.PayloadSize, h.Roots)
	if err == nil {
		x.commitments.Add(e, c)
	}
	return c, err
}
