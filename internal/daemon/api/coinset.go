package api

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/internal/block/payload"
	"github.com/spar-node/spar/internal/daemon/rpc"
)

func (a *API) addCoinSet(m *rpc.Methods) {
	rpc.Add(m, "gettxoutsetinfo", "The number, value and hash of the unspent outputs, at the tip or at an accepted block.", a.getTxOutSetInfo)
	rpc.Add(m, "scantxoutset", `Find the unspent outputs of some descriptors ("start"), or ask for the "status" of that scan, or "abort" it.`, a.scanTxOutSet)
}

type coinSetInfo struct {
	Height    int32           `json:"height"`
	Block     chainhash.Hash  `json:"bestblock"`
	Coins     int             `json:"txouts"`
	BogoSize  int             `json:"bogosize"`
	Hash      *chainhash.Hash `json:"hash_serialized_3,omitempty"`
	Total     amount          `json:"total_amount"`
	Txs       int             `json:"transactions"`
	DiskBytes int64           `json:"disk_size"`
}

func (a *API) getTxOutSetInfo(ctx context.Context, p struct {
	HashType *string         `json:"hash_type,omitempty"`
	Block    json.RawMessage `json:"hash_or_height,omitempty"`
	UseIndex bool            `json:"use_index,omitempty"` // there is one way only
},
) (_ *coinSetInfo, err error) {
	const serialized = "hash_serialized_3"
	hashType, tip := orDefault(p.HashType, serialized), a.Index.Tip()
	if hashType != serialized && hashType != "none" {
		return nil, rpc.Fail(rpc.CodeInvalidParameter, "'"+hashType+"' is not a valid hash_type; use "+serialized+" or none")
	}
	if p.Block != nil {
		if tip, err = a.entryAt(p.Block); err != nil {
			return nil, err
		} else if a.confirmations(tip) < 0 {
			return nil, rpc.Fail(rpc.CodeInvalidParameter, "Block is not in main chain")
		}
	}
	info, digest := &coinSetInfo{Height: tip.Height, Block: tip.Hash, DiskBytes: a.diskSize("chainstate")}, sha256.New()
	var last chainhash.Hash
	err = a.Full.Ledger.EachCoin(ctx, tip, func(point wire.OutPoint, coin *payload.Spend) {
		const bogoOverhead = 50 // Bitcoin Core's measure of a coin, beside its script
		info.Coins, info.BogoSize, info.Total = info.Coins+1, info.BogoSize+bogoOverhead+len(coin.Output.PkScript), info.Total+amount(coin.Output.Value)
		if point.Hash != last {
			info.Txs, last = info.Txs+1, point.Hash
		}
		origin := uint32(coin.Height) << 1
		if coin.Position == 0 {
			origin |= 1
		}
		digest.Write(binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(point.Hash[:], point.Index), origin))
		_ = wire.WriteTxOut(digest, 0, 0, &coin.Output) // a hash does not fail
	})
	if hashType == serialized {
		info.Hash = new(chainhash.HashH(digest.Sum(nil)))
	}
	return info, err
}
