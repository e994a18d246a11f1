package api

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/history/fetched"
	"github.com/spar-node/spar/light"
)

// A Holdup is a witness for which a light node has been waiting too long.
type Holdup struct {
	Peer  peer.ID
	What  string // finality or wallets
	Since time.Time
	Cause string
}

// Holdups lists the peers that keep blocks from being final, or from being shown to wallets.
func (a *API) Holdups() (holdups []Holdup) {
	if a.Light == nil {
		return nil
	}
	silence, _ := errors.AsType[fetched.SilenceError](a.Fetched.Trouble())
	for _, w := range a.Light.Witnesses() {
		if silence.Peer == w.ID {
			w.HoldsUpWallets = cmp.Or(w.HoldsUpWallets, silence.Since)
		}
		if !w.HoldsUpFinality.IsZero() {
			holdups = append(holdups, Holdup{w.ID, "finality", w.HoldsUpFinality, a.cause(w, a.Index.Heaviest())})
		}
		if !w.HoldsUpWallets.IsZero() {
			holdups = append(holdups, Holdup{w.ID, "wallets", w.HoldsUpWallets, a.cause(w, a.Index.Tip())})
		}
	}
	return holdups
}

// cause says what a witness has yet to say of a chain.
func (a *API) cause(w light.Witness, end *chain.Entry) string {
	switch {
	case !a.Host.IsPeer(w.ID):
		return "it is not connected"
	case end != a.Index.Tip():
		return fmt.Sprintf("it does not follow the chain with the most work, which would replace the final block at height %d", end.Fork(a.Index.Tip()).Height+1)
	case w.Held != nil && !w.Held.Contains(end) && !a.Sync.Claims(w.ID, end):
		return fmt.Sprintf("it has not said that it holds the block at height %d", end.Fork(w.Held).Height+1)
	}
	return "it does not answer"
}

// describe leaves the choice to the operator, since the peer that holds out may be the honest one.
func (a *API) describe(h Holdup) string {
	dir, _ := filepath.Abs(a.Settings.DataDir) // the node has opened it
	return fmt.Sprintf("peer %v has held up %s since %s: %s. It may be right. To go on without it: sparctl -datadir=%s addnode %v remove",
		h.Peer, h.What, h.Since.UTC().Format(time.RFC3339), h.Cause, shellWord(dir), h.Peer)
}

var plainWord = regexp.MustCompile(`^[\w@%+=:,./-]+$`)

func shellWord(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
