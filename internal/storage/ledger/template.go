package ledger

import (
	"errors"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/mempool"
	"github.com/btcsuite/btcd/mining"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/block/payload"
)

// A Template is the content of a block that is yet to be sealed and mined.
type Template struct {
	Parent  *chain.Entry
	Bitcoin wire.BlockHeader // without Merkle root and nonce
	Records []*payload.Record
}

// EmptyTemplate returns a template without transactions on any block, stored or
// not. It keeps the parent's difficulty, as regtest does.
func EmptyTemplate(parent *chain.Entry) *Template {
	return &Template{Parent: parent, Bitcoin: wire.BlockHeader{
		Version: 0x20000000, PrevBlock: parent.Hash, Bits: parent.Bitcoin.Bits,
		Timestamp: time.Unix(max(time.Now().Unix(), parent.MedianTime().Unix()+1), 0),
	}}
}

// Template fills a block on the tip from the mempool, within the payload cap. It
// leaves room for the largest coinbase. Without segwit it takes no witness.
func (l *Ledger) Template(segwit bool) (*Template, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	policy := &mining.Policy{
		BlockMaxWeight: blockchain.MaxBlockWeight - chain.MaxCoinbaseSize*blockchain.WitnessScaleFactor,
		TxMinFreeFee:   mempool.DefaultMinRelayTxFee,
	}
	generator := mining.NewBlkTmplGenerator(policy, l.params, l.pool, l.btcd, l.clock, l.sigs, txscript.NewHashCache(0))
	filled, err := generator.NewBlockTemplate(nil)
	if err != nil {
		return nil, err
	}

	parent := l.index.Lookup(filled.Block.Header.PrevBlock)
	resolver := l.NewResolver(parent)
	room := l.index.Network().MaxPayload - payload.MaxSlack
	sigOps := int64(blockchain.MaxBlockSigOpsCost - coinbaseSigOps)
	for i, tx := range filled.Block.Transactions[1:] {
		record, err := resolver.Resolve(btcutil.NewTx(tx))
		if errors.Is(err, ErrUnknownOutput) {
			continue // its parent did not fit
		} else if err != nil {
			return nil, err
		}
		size, cost := len(record.Append(nil))+payload.MaxOverhead, filled.SigOpCosts[i+1]
		if (segwit || !tx.HasWitness()) && size <= room && cost <= sigOps {
			resolver.Append(record)
			room, sigOps = room-size, sigOps-cost
		}
	}
	return &Template{parent, filled.Block.Header, resolver.Records}, nil
}

// coinbaseSigOps is the signature-operation cost kept free for the coinbase.
const coinbaseSigOps = 400
