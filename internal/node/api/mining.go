package api

import (
	"context"

	"github.com/spar-node/spar/internal/node/rpc"
)

func (a *API) addMining(m *rpc.Methods) {
	rpc.Add(m, "generatetoaddress", "Mine blocks that pay to an address, and return their hashes.", a.generateToAddress)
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
