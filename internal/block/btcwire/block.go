package btcwire

import (
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/internal/base/codec"
)

// ParseBlock decodes a block in Bitcoin's encoding. It has at least one transaction.
func ParseBlock(data []byte) (*wire.MsgBlock, error) {
	r := codec.NewReader("block", data)
	block := &wire.MsgBlock{Header: ReadHeader(r)}
	for n := count(r, minTx); n > 0 && r.Err() == nil; n-- {
		block.Transactions = append(block.Transactions, ReadTx(r))
	}
	if len(block.Transactions) == 0 || len(block.Transactions[0].TxIn) == 0 {
		r.Fail("it has no coinbase")
	}
	return block, r.Finish()
}
