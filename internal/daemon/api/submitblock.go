package api

import (
	"context"
	"encoding/hex"
	"encoding/json"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/daemon/rpc"
)

// blockBytes is a block parameter.
type blockBytes struct{ *wire.MsgBlock }

func (b *blockBytes) UnmarshalText(text []byte) error {
	raw, err := hex.AppendDecode(nil, text)
	if err == nil {
		b.MsgBlock, err = btcwire.ParseBlock(raw)
	}
	if err != nil {
		return rpc.Fail(rpc.CodeDeserialization, "Block decode failed: "+err.Error())
	}
	return nil
}

// verdict answers, by BIP22, with null or the reason why a block is refused.
func verdict(err error) (json.RawMessage, error) {
	if reason := blockReason(err); reason != "" {
		return json.Marshal(reason)
	}
	return json.RawMessage("null"), err
}

// knownAs returns the answer for a block that has been judged, or that builds on a rejected one.
func (a *API) knownAs(block *wire.MsgBlock) string {
	e, parent := a.Index.Lookup(block.BlockHash()), a.Index.Lookup(block.Header.PrevBlock)
	switch {
	case e != nil && a.Role.Status(e) == chain.Rejected:
		return "duplicate-invalid"
	case e != nil && a.Index.State(e).Accepted:
		return "duplicate"
	case parent != nil && a.Role.Status(parent) == chain.Rejected:
		return "bad-prevblk"
	}
	return ""
}

func (a *API) submitBlock(_ context.Context, p struct {
	Block  blockBytes      `json:"hexdata"`
	Unused json.RawMessage `json:"dummy,omitempty"`
},
) (json.RawMessage, error) {
	if reason := a.knownAs(p.Block.MsgBlock); reason != "" {
		return json.Marshal(reason)
	}
	if err := blockchain.CheckBlockSanity(btcutil.NewBlock(p.Block.MsgBlock), a.bitcoin.PowLimit, chain.Timeless()); err != nil {
		return verdict(chain.FromBitcoin(err))
	}
	e, err := a.Producer.Submit(p.Block.Header, p.Block.Transactions)
	if err == nil && a.confirmations(e) < 0 {
		return json.Marshal("inconclusive")
	}
	return verdict(err)
}

// propose is the proposal mode of BIP23.
func (a *API) propose(block *blockBytes) (json.RawMessage, error) {
	if block == nil {
		return nil, rpc.Fail(rpc.CodeType, "Missing data String key for proposal")
	}
	if reason := a.knownAs(block.MsgBlock); reason != "" {
		return json.Marshal(reason)
	}
	return verdict(a.Producer.Propose(block.MsgBlock))
}
