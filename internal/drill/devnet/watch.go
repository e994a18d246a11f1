package devnet

import (
	"context"
	"fmt"
	"time"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/daemon/api"
	"github.com/spar-node/spar/internal/daemon/rpc"
)

const (
	pollInterval = 100 * time.Millisecond

	// verdictTimeout is far above what a verdict takes. It only ends a failed run.
	verdictTimeout = 3 * time.Minute
)

// A watch waits for every honest node to reach one verdict on one block.
type watch struct {
	title  string
	hash   string
	want   chain.Status
	reason string
	onTip  bool
}

// A row is one node's view of the watched block.
type row struct {
	member
	api.Availability
	height int32
	bytes  int64         // that it has moved in all
	took   time.Duration // until the verdict was right; zero before
}

func (d *devnet) watch(ctx context.Context, w watch) error {
	rows := make([]row, len(d.honest))
	defer func() {
		d.view.table(w, rows, true)
		d.view.count(rows)
	}()
	for i, m := range d.honest {
		rows[i].member = m
	}
	for start := time.Now(); notify.Wait(ctx, nil, pollInterval); d.view.table(w, rows, false) {
		var late *row
		for i := range rows {
			r := &rows[i]
			right, err := r.poll(ctx, w)
			if err != nil {
				return err
			}
			if !right {
				late, r.took = r, 0
			} else if r.took == 0 {
				r.took = time.Since(start)
			}
		}
		if late == nil {
			return nil
		}
		if time.Since(start) > verdictTimeout {
			return fmt.Errorf("%s says %q of block %s, where %q is right", late.Name, late.verdict(), w.hash, w.want)
		}
	}
	return ctx.Err()
}

func (r *row) poll(ctx context.Context, w watch) (bool, error) {
	if err := r.Alive(); err != nil {
		return false, err
	}
	a, err := r.Process.Availability(ctx, w.hash)
	if err != nil {
		return false, err
	}
	info, err := r.Info(ctx)
	if err != nil {
		return false, err
	}
	totals, err := rpc.Call[api.NetTotals](ctx, r.Client, "getnettotals")
	if err != nil {
		return false, err
	}
	r.Availability, r.height, r.bytes = a, info.Height, totals.Sent+totals.Received
	return a.Status == w.want && (a.Rejection == nil || a.Reason == w.reason) && (!w.onTip || info.Tip == w.hash), nil
}

func (r *row) verdict() string {
	switch {
	case r.Status == "":
		return "no header yet"
	case r.Rejection != nil:
		return fmt.Sprintf("%s: %s", r.Status, r.Reason)
	case r.Samples != nil && len(r.DisputedBy) > 0:
		return fmt.Sprintf("%s, disputed", r.Status)
	case r.Status == chain.Sampling && r.Samples == nil:
		return "fetching"
	}
	return string(r.Status)
}
