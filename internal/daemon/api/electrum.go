package api

import (
	"context"
	"net/netip"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/internal/block/payload"
	"github.com/spar-node/spar/internal/daemon/fees"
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

// ElectrumFee is EstimateFee for wallets that ask every minute. A light node would download each
// full block for that, so it goes by its peer's mempool, within a cap on what a liar can cost.
func (a *API) ElectrumFee(ctx context.Context, blocks int) (int64, error) {
	if a.Light == nil {
		rate, _, err := a.EstimateFee(ctx, blocks, false)
		return rate, err
	}
	const most = 100_000
	room := blocks * min(a.Settings.Network.MaxPayload/3, blockchain.MaxBlockBaseSize) // a payload has about three bytes for each virtual one
	if tiers := a.Source.View().Mempool.Tiers(room); len(tiers) > 0 && tiers[0].Size >= room {
		return int64(min(max(1000*tiers[0].Rate+1, float64(fees.Least)), most)), nil
	}
	return fees.Least, nil
}

// ElectrumBroadcast holds a transaction to the default of maxfeerate. A light node does so only
// if it has the parents already, as it has a wallet's own: asking for them would name them.
func (a *API) ElectrumBroadcast(ctx context.Context, tx *wire.MsgTx) error {
	if a.Light == nil {
		return a.broadcast(ctx, tx, defaultFeeLimit)
	}
	record := &payload.Record{Tx: btcutil.NewTx(tx)}
	for _, in := range tx.TxIn {
		if parent := a.Tracker.Find(in.PreviousOutPoint.Hash); parent != nil && uint64(in.PreviousOutPoint.Index) < uint64(len(parent.Outputs())) {
			record.Spends = append(record.Spends, payload.Spend{Output: *parent.Outputs()[in.PreviousOutPoint.Index]})
		}
	}
	// The inputs that are unknown can only add to the fee.
	if fee := record.Fee(); defaultFeeLimit.exceeded(fee, virtualSize(tx)) {
		return feeExceeded(fee)
	}
	return a.broadcast(ctx, tx, 0)
}
