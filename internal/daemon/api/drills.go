package api

import (
	"context"
	"errors"

	"github.com/spar-node/spar/internal/daemon/rpc"
	"github.com/spar-node/spar/internal/drill/misbehave"
)

func (a *API) addDrills(m *rpc.Methods) {
	rpc.Add(m, "generatebadblock", "Mine and announce one bad block, and return its hash.\nModes: "+misbehave.ModeNames()+
		".\nOptions: layer (0 is the base), size (of the payload, in bytes), symbol (data or parity), descendants,\n"+
		"fraction (to hide), victim (a peer's address).", a.generateBadBlock)
	rpc.Add(m, "releaseblock", "Publish what a bad block withheld.", a.releaseBlock)
	rpc.Add(m, "getlinkedrequests", "For a selective block, how many requests each channel attributed to the victim.", a.getLinkedRequests)
}

func (a *API) generateBadBlock(ctx context.Context, p struct {
	Mode    string            `json:"mode"`
	Options misbehave.Options `json:"options,omitempty"`
},
) (string, error) {
	mode, err := misbehave.ParseMode(p.Mode)
	if err != nil {
		return "", rpc.Wrap(rpc.CodeInvalidParameter, err)
	}
	e, err := a.Adversary.Generate(ctx, mode, p.Options)
	if errors.Is(err, misbehave.ErrOptions) {
		return "", rpc.Wrap(rpc.CodeInvalidParameter, err)
	} else if err != nil {
		return "", walletError(err)
	}
	return e.Hash.String(), nil
}

func (a *API) releaseBlock(_ context.Context, p blockParam) (*rpc.Null, error) {
	e, err := a.entry(p.Hash)
	if err != nil {
		return nil, err
	}
	return nil, a.Adversary.Release(e)
}

func (a *API) getLinkedRequests(_ context.Context, p blockParam) (misbehave.Linkage, error) {
	e, err := a.entry(p.Hash)
	if err != nil {
		return misbehave.Linkage{}, err
	}
	return a.Adversary.Linkage(e)
}
