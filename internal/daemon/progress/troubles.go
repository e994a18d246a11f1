package progress

import (
	"context"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/spar-node/spar/internal/base/notify"
)

const (
	troubleInterval = 5 * time.Second

	// remind is how often a lasting trouble is logged again.
	remind = time.Hour
)

// A Trouble is a reason why a node may not be on the best chain.
type Trouble struct {
	Kind string // stays the same while the text changes
	Text string

	// Blocking is set if the node is not doing its job, and unset for a mere warning.
	Blocking bool

	// Grace is how long it may last before it is logged.
	Grace time.Duration
}

// LogTroubles logs each trouble when it begins, hourly, and when it ends, until ctx ends.
func LogTroubles(ctx context.Context, log *zap.Logger, list func() []Trouble) {
	due, logged := map[string]time.Time{}, map[string]bool{}
	for ; ctx.Err() == nil; notify.Wait(ctx, nil, troubleInterval) {
		troubles, now := list(), time.Now()
		for kind := range due {
			if slices.ContainsFunc(troubles, func(t Trouble) bool { return t.Kind == kind }) {
				continue
			}
			if logged[kind] {
				log.Info("trouble over", zap.String("trouble", kind))
			}
			delete(due, kind)
			delete(logged, kind)
		}
		for _, t := range troubles {
			if due[t.Kind].IsZero() {
				due[t.Kind] = now.Add(t.Grace)
			}
			if !now.Before(due[t.Kind]) {
				log.Warn(t.Text, zap.String("trouble", t.Kind))
				due[t.Kind], logged[t.Kind] = now.Add(remind), true
			}
		}
	}
}
