package ledger

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/database"
	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/storage/store"
)

// SuspicionPause is the least time between rebuilds on suspicion alone. Were there a rule that
// only btcd knows, a miner could otherwise keep a node rebuilding.
const SuspicionPause = time.Hour

// errUnsettled reports that btcd is not where the index is. It may have flushed in the middle of a
// block, and then crashed. It would call that block a duplicate and never connect it.
var errUnsettled = errors.New("btcd's chainstate does not agree with the stored blocks")

// load opens the chainstate, and brings it up to date with the store.
func (l *Ledger) load() error {
	return guard(func() error {
		if err := l.btcd.open(l.params.Net); err != nil {
			return err
		}
		opened, err := blockchain.New(&blockchain.Config{
			DB: l.btcd.db, ChainParams: l.params, TimeSource: chain.Timeless(), SigCache: l.sigs, UtxoCacheMaxSize: utxoCacheBytes,
		})
		if err != nil {
			return err
		}
		l.btcd.BlockChain = opened
		if err := l.reconsiderAgain(); err != nil {
			return err
		}
		if err := l.replay(); err != nil {
			return err
		}
		l.btcd.shown.Store(opened)
		return l.eachJournaled(l.finish)
	})
}

// rebuild replaces the chainstate, unless the cause is one that no rebuild cures. If it fails,
// the node stops.
func (l *Ledger) rebuild(cause error) error {
	err := cause
	if !store.Failed(err) && !diskFull(err) {
		l.rebuilding.Store(true)
		defer l.rebuilding.Store(false)
		l.log.Warn("rebuilding the chainstate from the stored blocks", zap.String("path", l.btcd.path), zap.Error(cause))
		if err = l.btcd.remove(); err == nil {
			err = l.load()
		}
	}
	if err == nil {
		l.log.Info("the chainstate is rebuilt", zap.Int32("height", l.index.Tip().Height))
		return nil
	}
	_ = l.btcd.close() // the first error is the one to tell
	if store.Failed(err) || chain.IsRuleError(chain.FromBitcoin(err)) {
		// btcd was new, so what it finds wrong has come from the store.
		return l.db.Damaged(err)
	}
	if wrapper, ok := errors.AsType[database.Error](err); ok && wrapper.Err != nil {
		err = wrapper.Err
	}
	return l.db.FailAt(l.btcd.path, err)
}

// Rebuilding reports whether the chainstate is being rebuilt. No block is taken meanwhile.
func (l *Ledger) Rebuilding() bool { return l.rebuilding.Load() }

// Suspect rebuilds the chainstate, since btcd has refused what seems to be valid. It does so
// at most once in SuspicionPause.
func (l *Ledger) Suspect(refusal error) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.suspect(refusal)
}

func (l *Ledger) suspect(refusal error) error {
	if time.Since(l.suspected) < SuspicionPause {
		return nil
	}
	l.suspected = time.Now()
	return l.rebuild(fmt.Errorf("btcd refuses a block in which no fault can be found: %s", refusal.Error()))
}

// replay gives btcd the accepted blocks that it has lost or never saw. The accepted chain comes
// first, so that it wins a tie, and its scripts are not run again.
func (l *Ledger) replay() error {
	tip := l.index.Tip()
	for _, e := range tip.Path(1, math.MaxInt32) {
		if err := l.feed(e, blockchain.BFFastAdd); err != nil {
			return err
		}
	}
	err := l.eachJournaled(func(e *chain.Entry, _ []byte) error {
		if !l.index.State(e).Accepted {
			return nil
		}
		return l.feed(e, blockchain.BFNone)
	})
	if err == nil && l.btcd.BlockChain.BestSnapshot().Hash != tip.Hash {
		return errUnsettled
	}
	return err
}

func (l *Ledger) feed(e *chain.Entry, flags blockchain.BehaviorFlags) error {
	if have, err := l.btcd.HaveBlock(&e.Hash); have || err != nil {
		return err
	}
	block, err := l.readBlock(e)
	if err == nil {
		_, _, err = l.btcd.ProcessBlock(btcutil.NewBlock(block), flags)
	}
	return err
}

// finish connects a block that was stored, and then left without a verdict.
func (l *Ledger) finish(e *chain.Entry, turn []byte) error {
	if state := l.index.State(e); state.Available || state.Reason.Final() {
		return nil
	}
	if have, err := l.btcd.HaveBlock(&e.Hash); have || err != nil {
		return cmp.Or(err, errUnsettled)
	}
	block, err := l.readBlock(e)
	if err != nil {
		return err
	}
	if err := l.connect(e, btcutil.NewBlock(block), turn); !chain.IsRuleError(err) {
		return err
	}
	return nil
}

// eachJournaled visits the stored blocks in order of arrival.
func (l *Ledger) eachJournaled(visit func(e *chain.Entry, turn []byte) error) error {
	return l.db.Each(store.Journal, nil, func(key, value []byte) error {
		if len(key) != 8 || len(value) != chainhash.HashSize {
			return l.db.Damaged(fmt.Errorf("the journal holds %x at %x", value, key))
		}
		l.journaled = max(l.journaled, binary.BigEndian.Uint64(key)+1)
		e := l.index.Lookup(chainhash.Hash(value))
		if e == nil {
			return l.db.Damaged(fmt.Errorf("the journal names the unknown block %v", chainhash.Hash(value)))
		}
		return visit(e, key)
	})
}
