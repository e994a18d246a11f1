// Package monitor serves a node's /healthz and /metrics.
package monitor

import (
	"encoding/json"
	"fmt"
	"net/http"
	"time"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/daemon/api"
)

// stallTime is how long the tip may stay behind a better header without moving.
const stallTime = 2 * time.Minute

// diagnose lists why a node is not doing its job.
func diagnose(a *api.API) []string {
	problems := []string{}
	if err := a.Route.Failure(); err != nil {
		problems = append(problems, err.Error())
	}
	if a.Sync.Isolated() {
		problems = append(problems, "no full peer is connected")
	}
	tip, best := a.Index.Tip(), a.Index.BestHeader()
	if best.Work.Cmp(tip.Work) <= 0 {
		return problems
	}
	if a.Role.Status(best) == chain.Pending {
		problems = append(problems, fmt.Sprintf("the chain with the most work, to height %d, is pending: its data cannot be had", best.Height))
	} else if stalled := a.Progress.Stalled(); stalled > stallTime {
		problems = append(problems, fmt.Sprintf("the tip has stayed at height %d of %d for %v", tip.Height, best.Height, stalled.Round(time.Second)))
	}
	return problems
}

// Health answers 200, or 503 with the problems.
func Health(a *api.API) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		problems := diagnose(a)
		if w.Header().Set("Content-Type", "application/json"); len(problems) > 0 {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
		_ = json.NewEncoder(w).Encode(struct { // the client may have left
			Healthy  bool     `json:"healthy"`
			Problems []string `json:"problems"`
		}{len(problems) == 0, problems})
	})
}
