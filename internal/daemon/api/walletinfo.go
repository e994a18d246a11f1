package api

import (
	"context"
	"encoding/json"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/daemon/rpc"
	"github.com/spar-node/spar/internal/daemon/wallet"
)

type walletBlock struct {
	Hash   chainhash.Hash `json:"hash"`
	Height int32          `json:"height"`
}

func walletBlockOf(e *chain.Entry) walletBlock { return walletBlock{e.Hash, e.Height} }

// A walletScan is written as false when there is none.
type walletScan struct{ *wallet.Scan }

func (s walletScan) MarshalJSON() ([]byte, error) {
	if s.Scan == nil {
		return json.Marshal(false)
	}
	scan := struct {
		Duration int     `json:"duration"`
		Progress float64 `json:"progress"`
		Error    string  `json:"error,omitempty"`
	}{Duration: int(s.Duration.Seconds()), Progress: s.Progress}
	if s.Failure != nil {
		scan.Error = s.Failure.Error()
	}
	return json.Marshal(scan)
}

type walletInfo struct {
	Name           string      `json:"walletname"`
	Version        int         `json:"walletversion"`
	Format         string      `json:"format"`
	Balance        amount      `json:"balance"`
	Unconfirmed    amount      `json:"unconfirmed_balance"`
	Immature       amount      `json:"immature_balance"`
	Transactions   int         `json:"txcount"`
	Keys           int         `json:"keypoolsize"`
	ChangeKeys     int         `json:"keypoolsize_hd_internal"`
	FeeRate        amount      `json:"paytxfee"`
	HasKeys        bool        `json:"private_keys_enabled"`
	AvoidReuse     bool        `json:"avoid_reuse"`
	Scanning       walletScan  `json:"scanning"`
	Descriptors    bool        `json:"descriptors"`
	ExternalSigner bool        `json:"external_signer"`
	Blank          bool        `json:"blank"`
	Block          walletBlock `json:"lastprocessedblock"`
}

// coreWalletVersion is what every wallet of a recent Bitcoin Core says.
const coreWalletVersion = 169900

func getWalletInfo(ctx context.Context, w *wallet.Wallet, _ rpc.None) (*walletInfo, error) {
	info, err := w.Info(ctx)
	if err != nil {
		return nil, err
	}
	return &walletInfo{
		Name: w.Name(), Version: coreWalletVersion, Format: "json", HasKeys: !w.Keyless(),
		Balance: amount(info.Mine.Trusted), Unconfirmed: amount(info.Mine.Pending), Immature: amount(info.Mine.Immature),
		Transactions: info.Transactions, Keys: info.LookAhead, ChangeKeys: info.ChangeLookAhead, FeeRate: amount(info.FeeRate),
		Scanning: walletScan{info.Scan}, Block: walletBlockOf(info.Block),
	}, nil
}

type walletRange struct {
	Start int32 `json:"start_height"`
	Stop  int32 `json:"stop_height"`
}

// rescanBlockchain always reads on to the tip, or coins that were spent later would show.
func rescanBlockchain(ctx context.Context, w *wallet.Wallet, p struct {
	Start int32  `json:"start_height,omitempty"`
	Stop  *int32 `json:"stop_height,omitempty"`
},
) (walletRange, error) {
	height := w.Index.Tip().Height
	r := walletRange{p.Start, orDefault(p.Stop, height)}
	switch {
	case r.Start < 0 || r.Start > height:
		return r, rpc.Fail(rpc.CodeInvalidParameter, "Invalid start_height")
	case r.Stop < 0 || r.Stop > height:
		return r, rpc.Fail(rpc.CodeInvalidParameter, "Invalid stop_height")
	case r.Stop < r.Start:
		return r, rpc.Fail(rpc.CodeInvalidParameter, "stop_height must be greater than start_height")
	}
	return r, w.Rescan(ctx, r.Start)
}

func getBalance(ctx context.Context, w *wallet.Wallet, p struct {
	Dummy      string `json:"dummy,omitempty"`
	MinConf    int32  `json:"minconf,omitempty"`
	Watched    *bool  `json:"include_watchonly,omitempty"`
	AvoidReuse bool   `json:"avoid_reuse,omitempty"`
},
) (amount, error) {
	if p.AvoidReuse {
		return 0, errAvoidReuse
	}
	b, err := w.BalancesAt(ctx, p.MinConf)
	if orDefault(p.Watched, w.Keyless()) {
		b.Mine.Trusted += b.Watched.Trusted
	}
	return amount(b.Mine.Trusted), err
}

var errAvoidReuse = rpc.Fail(codeWallet, `wallet does not have the "avoid reuse" feature enabled`)

type walletBalance struct {
	Trusted  amount `json:"trusted"`
	Pending  amount `json:"untrusted_pending"`
	Immature amount `json:"immature"`
}

type walletBalances struct {
	Mine    *walletBalance `json:"mine"`
	Watched *walletBalance `json:"watchonly,omitempty"`
	Block   walletBlock    `json:"lastprocessedblock"`
}

func getBalances(ctx context.Context, w *wallet.Wallet, _ rpc.None) (*walletBalances, error) {
	b, err := w.Balances(ctx)
	if err != nil {
		return nil, err
	}
	describe := func(b wallet.Balance) *walletBalance {
		return &walletBalance{amount(b.Trusted), amount(b.Pending), amount(b.Immature)}
	}
	result := &walletBalances{Mine: describe(b.Mine), Block: walletBlockOf(b.Block)}
	if b.Watching {
		result.Watched = describe(b.Watched)
	}
	return result, nil
}
