package api

import (
	"context"
	"fmt"

	"github.com/spar-node/spar/internal/base/payto"
	"github.com/spar-node/spar/internal/daemon/rpc"
)

func (a *API) addMining(m *rpc.Methods) {
	rpc.Add(m, "generatetoaddress", "Mine blocks that pay to an address, and return their hashes.", a.generateToAddress)
	rpc.Add(m, "getblocktemplate", "Work for an outside miner, by BIP22 and BIP145. Its transactions cannot be changed.", a.getBlockTemplate)
	rpc.Add(m, "submitblock", "Take a block that was mined from a template. The result is null, or why it is refused.", a.submitBlock)
	rpc.Add(m, "getmininginfo", "The height, difficulty and hash rate.", rpc.Getter(a.miningInfo))
}

type miningInfo struct {
	Blocks     int32    `json:"blocks"`
	Bits       string   `json:"bits"`
	Difficulty float64  `json:"difficulty"`
	Target     string   `json:"target"`
	HashRate   float64  `json:"networkhashps"`
	Pooled     int      `json:"pooledtx"`
	Chain      string   `json:"chain"`
	Warnings   []string `json:"warnings"`
}

func (a *API) miningInfo() miningInfo {
	tip := a.Index.Tip()
	bits := tip.Bitcoin.Bits
	return miningInfo{
		tip.Height, fmt.Sprintf("%08x", bits), difficulty(bits), target(bits), hashRate(tip, hashRateSpan), a.Full.Ledger.MempoolCount(), a.Settings.Network.Name, a.Warnings(),
	}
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
	payTo, err := payto.Script(p.Address, a.bitcoin)
	if err != nil {
		return nil, rpc.Fail(rpc.CodeNotFound, "Error: Invalid address: "+err.Error())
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
