package api

import (
	"context"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spar-node/spar/internal/daemon/rpc"
)

func (a *API) addLight(m *rpc.Methods) {
	rpc.Add(m, "verifytransaction", "A transaction's block and confirmations, from a verified inclusion proof.", a.verifyTransaction)
}

// Verification is the result of verifytransaction.
type Verification struct {
	BlockHash     string `json:"blockhash"`
	Height        int32  `json:"height"`
	Confirmations int32  `json:"confirmations"`

	// WindowPassed means final. Until then, a proof or a dispute may be on its way.
	WindowPassed bool    `json:"challenge_window_passed"`
	SecondsLeft  float64 `json:"challenge_seconds_left"`
}

func (a *API) verifyTransaction(ctx context.Context, p struct {
	Txid hash `json:"txid"`
},
) (Verification, error) {
	e, err := a.Light.FindTx(ctx, chainhash.Hash(p.Txid))
	if err != nil {
		return Verification{}, rpc.Fail(rpc.CodeNotFound, "No proof of the transaction in an accepted block: "+err.Error())
	}
	left := max(0, a.Settings.Network.ChallengeWindow-time.Since(a.Index.State(e).AcceptedAt))
	return Verification{e.Hash.String(), e.Height, a.confirmations(e), a.Light.Final(e), left.Round(time.Second).Seconds()}, nil
}
