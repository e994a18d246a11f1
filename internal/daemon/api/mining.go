package api

import (
	"context"
	"math/big"

	"github.com/spar-node/spar/internal/daemon/rpc"
)

func (a *API) addMining(m *rpc.Methods) {
	rpc.Add(m, "generatetoaddress", "Mine blocks that pay to an address, and return their hashes.", a.generateToAddress)
	rpc.Add(m, "getblocktemplate", "Work for an outside miner, by BIP22 and BIP145. Its transactions cannot be changed.", a.getBlockTemplate)
	rpc.Add(m, "submitblock", "Take a block that was mined from a template. The result is null, or why it is refused.", a.submitBlock)
	rpc.Add(m, "getmininginfo", "The height, difficulty and hash rate.", rpc.Getter(a.miningInfo))
}

type miningInfo struct {
	Blocks     int32   `json:"blocks"`
	Difficulty float64 `json:"difficulty"`
	HashRate   float64 `json:"networkhashps"`
	Pooled     int     `json:"pooledtx"`
	Chain      string  `json:"chain"`
}

func (a *API) miningInfo() miningInfo {
	const span = 120 // blocks that the hash rate is taken over
	tip := a.Index.Tip()
	from := tip.Ancestor(max(min(1, tip.Height), tip.Height-span))
	work, _ := new(big.Int).Sub(tip.Work, from.Work).Float64()
	rate := work / max(1, tip.Bitcoin.Timestamp.Sub(from.Bitcoin.Timestamp).Seconds())
	return miningInfo{tip.Height, difficulty(tip.Bitcoin.Bits), rate, len(a.Full.Ledger.Mempool()), a.Settings.Network.Name}
}

func (a *API) generateToAddress(ctx context.Context, p struct {
	Blocks   int    `json:"nblocks"`
	Address  string `json:"address"`
	MaxTries int64  `json:"maxtries,omitempty"` // accepted for Bitcoin Core's clients; mining never gives up
},
) ([]string, error) {
	if p.Blocks < 0 {
		return nil, rpc.Fail(rpc.CodeInvalidParameter, "nblocks cannot be negative")
	}
	payTo, err := a.script(p.Address)
	if err != nil {
		return nil, err
	}
	hashes := []string{}
	for range p.Blocks {
		e, err := a.Producer.Mine(ctx, payTo)
		if err != nil {
			return nil, err
		}
		hashes = append(hashes, e.Hash.String())
	}
	return hashes, nil
}
