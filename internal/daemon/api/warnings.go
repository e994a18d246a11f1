package api

import (
	"errors"
	"fmt"
	"time"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/daemon/progress"
	"github.com/spar-node/spar/light"
)

// staleBlocks is how many block times without a block make a tip stale. By chance alone that
// happens to one block in 3,000.
const staleBlocks = 8

const (
	// stallTime is how long the tip may stay behind a better header without moving.
	stallTime = 2 * time.Minute

	// passing is how long a trouble that often passes by itself stays out of the log.
	passing = 30 * time.Second
)

// Troubles lists why the node may not be on the best chain. It is the one source for warnings,
// /healthz and the log.
func (a *API) Troubles() (troubles []progress.Trouble) {
	add := func(t progress.Trouble, err error) {
		if err != nil {
			t.Text = err.Error()
			troubles = append(troubles, t)
		}
	}
	add(progress.Trouble{Kind: "proxy", Blocking: true, Grace: passing}, a.Route.Failure())
	if a.Sync.Isolated() {
		add(progress.Trouble{Kind: "peers", Blocking: true, Grace: passing}, errors.New("no full peer is connected"))
	}
	if err := a.Sync.ClockFault(); err != nil {
		add(progress.Trouble{Kind: "clock", Blocking: true}, err)
	} else {
		add(progress.Trouble{Kind: "early block"}, a.Sync.ClockDoubt())
	}
	if a.Full != nil {
		add(progress.Trouble{Kind: "chainstate", Blocking: true}, a.Full.Obstacle())
		add(progress.Trouble{Kind: "invalidated"}, a.invalidatedRival())
	}
	for _, h := range a.Holdups() {
		troubles = append(troubles, progress.Trouble{Kind: fmt.Sprint(h.What, " held up by ", h.Peer), Text: a.describe(h)})
	}
	rate := a.Progress.Link()
	busy := rate > 0 && !a.Role.Synced()
	if busy {
		add(progress.Trouble{Kind: "link", Grace: passing}, fmt.Errorf("the node is catching up at %d kB/s, which is all that its link or its peers' links carry", rate/1000))
	}
	add(progress.Trouble{Kind: "behind", Blocking: true, Grace: passing}, a.lag(busy))
	return troubles
}

// lag excuses a tip that stands still while the link is busy, since one large block may take minutes.
func (a *API) lag(busy bool) error {
	tip, best := a.Index.Tip(), a.Index.BestHeader()
	switch stalled := a.Progress.Stalled(); {
	case best.Work.Cmp(tip.Work) <= 0:
	case a.Role.Status(best) == chain.Pending:
		return fmt.Errorf("the chain with the most work, to height %d, is pending: its data cannot be had", best.Height)
	case stalled > stallTime && !busy:
		return fmt.Errorf("the tip has stayed at height %d of %d for %v", tip.Height, best.Height, stalled.Round(time.Second))
	}
	return nil
}

// invalidatedRival reminds the operator of an invalidation that keeps the node from its peers.
func (a *API) invalidatedRival() error {
	for _, id := range a.Sync.FullPeers() {
		for _, end := range a.Sync.ClaimedTips(id) {
			if state := a.Index.State(end); state.Reason == chain.Invalidated && end.Work.Cmp(a.Index.Tip().Work) > 0 {
				return fmt.Errorf("peers have a chain with more work, to height %d, which the operator has invalidated; reconsiderblock %v undoes that", end.Height, state.Fault.Hash)
			}
		}
	}
	return nil
}

// Warnings lists what the operator should know.
func (a *API) Warnings() []string {
	warnings := []string{}
	for _, trouble := range a.Troubles() {
		warnings = append(warnings, trouble.Text)
	}
	warnings = append(append(warnings, a.Host.Warnings()...), a.walletWarnings()...)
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
