// Package monitor serves a node's /healthz and /metrics.
package monitor

import (
	"encoding/json"
	"net/http"

	"github.com/spar-node/spar/internal/daemon/api"
)

// diagnose lists why a node is not doing its job.
func diagnose(a *api.API) []string {
	problems := []string{}
	for _, trouble := range a.Troubles() {
		if trouble.Blocking {
			problems = append(problems, trouble.Text)
		}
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
