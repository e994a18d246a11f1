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

	"github.com/spar-node/spar/internal/history/fetched"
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
		cause := "it does not answer"
		switch {
		case !a.Host.IsPeer(w.ID):
			cause = "it is not connected"
		case w.Held != nil && w.Held != a.Index.Heaviest():
			cause = fmt.Sprintf("it has not said that it holds the block at height %d", w.Held.Height+1)
		}
		if silence.Peer == w.ID {
			w.HoldsUpWallets = cmp.Or(w.HoldsUpWallets, silence.Since)
		}
		for _, h := range []Holdup{{w.ID, "finality", w.HoldsUpFinality, cause}, {w.ID, "wallets", w.HoldsUpWallets, cause}} {
			if !h.Since.IsZero() {
				holdups = append(holdups, h)
			}
		}
	}
	return holdups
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
