package api

import (
	"net/netip"
)

// ElectrumWarning is empty unless other machines can reach the Electrum port.
func (a *API) ElectrumWarning() string {
	if addr, err := netip.ParseAddrPort(a.ElectrumAddress); err != nil || addr.Addr().IsLoopback() {
		return ""
	}
	return "the Electrum port " + a.ElectrumAddress + " is not on loopback: it has no password and no encryption, so others can use it, and read wallets' addresses on the way"
}

func (a *API) walletWarnings() (warnings []string) {
	if warning := a.ElectrumWarning(); warning != "" {
		warnings = append(warnings, warning)
	}
	if a.Fetched != nil {
		if err := a.Fetched.Trouble(); err != nil {
			warnings = append(warnings, "wallets are not shown this node's latest blocks: "+err.Error())
		}
	}
	if r := a.Tracker.Rescan(); r != nil && r.Failure != "" {
		warnings = append(warnings, "a wallet's scan cannot get "+r.Failure)
	}
	return warnings
}
