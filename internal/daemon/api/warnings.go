package api

import (
	"fmt"
	"time"

	"github.com/spar-node/spar/light"
)

// staleBlocks is how many block times without a block make a tip stale. By chance alone that
// happens to one block in 3,000.
const staleBlocks = 8

// Warnings lists what the operator should know.
func (a *API) Warnings() []string {
	warnings := []string{}
	if err := a.Route.Failure(); err != nil {
		warnings = append(warnings, err.Error())
	}
	if age, stale := a.TipAge(); stale {
		warnings = append(warnings, fmt.Sprintf("the tip is stale: no new block for %v; this node may be cut off from the network", age.Round(time.Second)))
	}
	if rollback := a.Index.Verdicts.LastRollback(); rollback != nil {
		warnings = append(warnings, rollback.At.UTC().Format(time.RFC3339)+": "+rollback.String())
	}
	if a.Light != nil {
		for _, w := range a.Light.Witnesses() {
			if w.Disputed != nil {
				warnings = append(warnings, fmt.Sprintf("peer %v disputes block %v at height %d: %s", w.ID, w.Disputed.Hash, w.Disputed.Height, stage(w)))
			}
		}
	}
	return warnings
}

func stage(w light.Witness) string {
	switch {
	case w.OverBudget:
		return "it has used up its daily budget, so the block is not fetched for it"
	case !w.Counts:
		return "it has not taken the block, and no longer counts"
	case w.Offered:
		return "this node has had the block whole, and waits for the peer to take it"
	}
	return "this node is fetching the block"
}

// TipAge returns how long the running node has had its tip, and whether that is suspect.
// Regtest has blocks only on demand.
func (a *API) TipAge() (age time.Duration, stale bool) {
	age = min(time.Since(a.Started), time.Since(a.Index.State(a.Index.Tip()).AcceptedAt))
	return age, !a.Settings.Network.Regtest && age > max(time.Minute, staleBlocks*a.Index.Bitcoin().TargetTimePerBlock)
}
