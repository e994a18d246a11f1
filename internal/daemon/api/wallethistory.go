package api

import (
	"context"
	"math"
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/daemon/rpc"
	"github.com/spar-node/spar/internal/daemon/wallet"
)

func (a *API) addWalletHistory(m *rpc.Methods) {
	addToWallet(a, m, "getbalance", "What the wallet can spend.", getBalance)
	addToWallet(a, m, "getbalances", "The trusted, pending and immature balances.", getBalances)
	addToWallet(a, m, "getreceivedbyaddress", "What an address of the wallet has been paid.", a.getReceivedByAddress)
	addToWallet(a, m, "listunspent", "The wallet's coins, the largest first.", a.listUnspent)
	addToWallet(a, m, "gettransaction", "A transaction of the wallet.", a.getTransaction)
	addToWallet(a, m, "listtransactions", "The latest payments from and to the wallet, the oldest first.", listTransactions)
}

func (a *API) getReceivedByAddress(ctx context.Context, w *wallet.Wallet, p struct {
	Address  string `json:"address"`
	MinConf  *int32 `json:"minconf,omitempty"`
	Immature bool   `json:"include_immature_coinbase,omitempty"`
},
) (amount, error) {
	script, err := a.script(p.Address)
	if err != nil {
		return 0, err
	}
	sum, err := w.Received(ctx, script, orDefault(p.MinConf, 1), p.Immature)
	return amount(sum), err
}

type walletCoin struct {
	Txid          string   `json:"txid"`
	Vout          uint32   `json:"vout"`
	Address       string   `json:"address,omitempty"`
	Label         *string  `json:"label,omitempty"`
	Script        hexBytes `json:"scriptPubKey"`
	Amount        amount   `json:"amount"`
	Confirmations int32    `json:"confirmations"`
	Spendable     bool     `json:"spendable"`
	Solvable      bool     `json:"solvable"`
	Safe          bool     `json:"safe"`
	Unverified    bool     `json:"unverified,omitempty"`
}

func (a *API) listUnspent(ctx context.Context, w *wallet.Wallet, p struct {
	MinConf   *int32   `json:"minconf,omitempty"`
	MaxConf   *int32   `json:"maxconf,omitempty"`
	Addresses []string `json:"addresses,omitempty"`
	Unsafe    *bool    `json:"include_unsafe,omitempty"`
	Query     struct {
		Least amount  `json:"minimumAmount"`
		Most  *amount `json:"maximumAmount"`
		Count int     `json:"maximumCount"`
		Sum   *amount `json:"minimumSumAmount"`
	} `json:"query_options,omitempty"`
},
) ([]walletCoin, error) {
	wanted := map[string]bool{}
	for _, address := range p.Addresses {
		script, _ := a.script(address) // what is no address has no coins
		wanted[string(script)] = true
	}
	coins, err := w.Unspent(ctx)
	list, sum := []walletCoin{}, amount(0)
	for _, c := range coins {
		value := amount(c.Value)
		if c.Confirmations < orDefault(p.MinConf, 1) || c.Confirmations > orDefault(p.MaxConf, math.MaxInt32) ||
			value < p.Query.Least || value > orDefault(p.Query.Most, btcutil.MaxSatoshi) ||
			len(wanted) > 0 && !wanted[string(c.Script)] || !c.Safe && !orDefault(p.Unsafe, true) {
			continue
		}
		list = append(list, walletCoin{
			c.Point.Hash.String(), c.Point.Index, c.Address.Text, c.Address.Label, c.Script, value,
			c.Confirmations, c.Address.Mine, c.Address.Mine, c.Safe, c.Unverified,
		})
		if sum += value; len(list) == p.Query.Count || p.Query.Sum != nil && sum >= *p.Query.Sum {
			break
		}
	}
	return list, err
}

type walletDetail struct {
	Watched   bool    `json:"involvesWatchonly,omitempty"`
	Address   string  `json:"address,omitempty"`
	Category  string  `json:"category"`
	Amount    amount  `json:"amount"`
	Label     *string `json:"label,omitempty"`
	Vout      int     `json:"vout"`
	Fee       *amount `json:"fee,omitempty"`
	Abandoned bool    `json:"abandoned"`
}

// walletFee is negative, as all that leaves a wallet is.
func walletFee(t *wallet.Transaction) *amount {
	if t.Fee == nil {
		return nil
	}
	return new(amount(-*t.Fee))
}

func describeDetail(t *wallet.Transaction, d wallet.Detail) walletDetail {
	detail := walletDetail{d.Watched, d.Address.Text, d.Category, amount(d.Amount), d.Address.Label, d.Output, nil, t.Abandoned}
	if d.Category == "send" {
		detail.Fee = walletFee(t)
	}
	return detail
}

// walletStanding is what gettransaction and listtransactions both say of a transaction.
type walletStanding struct {
	Confirmations int32            `json:"confirmations"`
	Generated     bool             `json:"generated,omitempty"`
	Trusted       *bool            `json:"trusted,omitempty"`
	Unverified    bool             `json:"unverified,omitempty"`
	BlockHash     *chainhash.Hash  `json:"blockhash,omitempty"`
	BlockHeight   int32            `json:"blockheight,omitempty"`
	BlockIndex    *int             `json:"blockindex,omitempty"`
	BlockTime     int64            `json:"blocktime,omitempty"`
	Txid          chainhash.Hash   `json:"txid"`
	Wtxid         chainhash.Hash   `json:"wtxid"`
	Conflicts     []chainhash.Hash `json:"walletconflicts"`
	PoolConflicts []chainhash.Hash `json:"mempoolconflicts"`
	ReplacedBy    *chainhash.Hash  `json:"replaced_by_txid,omitempty"`
	Replaces      *chainhash.Hash  `json:"replaces_txid,omitempty"`
	Time          int64            `json:"time"`
	TimeReceived  int64            `json:"timereceived"`
	Replaceable   string           `json:"bip125-replaceable"`
	Comment       string           `json:"comment,omitempty"`
	To            string           `json:"to,omitempty"`
	SendError     string           `json:"senderror,omitempty"`
}

func describeStanding(t *wallet.Transaction) walletStanding {
	s := walletStanding{
		Confirmations: t.Confirmations, Generated: blockchain.IsCoinBaseTx(t.Tx), Trusted: &t.Trusted, Unverified: t.Unverified,
		Txid: t.ID, Wtxid: t.Tx.WitnessHash(), ReplacedBy: t.ReplacedBy, Replaces: t.Replaces,
		Conflicts: append([]chainhash.Hash{}, t.Conflicts...), PoolConflicts: append([]chainhash.Hash{}, t.PoolConflicts...),
		Time: t.Time, TimeReceived: t.Time, Replaceable: "no", Comment: t.Note.Comment, To: t.Note.To,
	}
	if e := t.Block; e != nil {
		s.Trusted, s.BlockHash, s.BlockHeight, s.BlockIndex, s.BlockTime = nil, &e.Hash, e.Height, &t.Position, e.Bitcoin.Timestamp.Unix()
	}
	if t.Replaceable {
		s.Replaceable = "yes"
	}
	if t.OfferFailure != nil {
		s.SendError = t.OfferFailure.Error()
	}
	return s
}

type walletTransaction struct {
	Amount amount  `json:"amount"`
	Fee    *amount `json:"fee,omitempty"`
	walletStanding
	Details []walletDetail `json:"details"`
	Hex     hexBytes       `json:"hex"`
	Decoded *transaction   `json:"decoded,omitempty"`
	Block   walletBlock    `json:"lastprocessedblock"`
}

func (a *API) getTransaction(ctx context.Context, w *wallet.Wallet, p struct {
	Txid    hash  `json:"txid"`
	Watched *bool `json:"include_watchonly,omitempty"`
	Verbose bool  `json:"verbose,omitempty"`
},
) (*walletTransaction, error) {
	t, err := w.Transaction(ctx, chainhash.Hash(p.Txid), orDefault(p.Watched, w.Keyless()))
	if err != nil {
		return nil, err
	}
	result := &walletTransaction{amount(t.Amount), walletFee(t), describeStanding(t), []walletDetail{}, btcwire.AppendTx(nil, t.Tx), nil, walletBlockOf(t.AsOf)}
	for _, d := range t.Details {
		result.Details = append(result.Details, describeDetail(t, d))
	}
	if p.Verbose {
		result.Decoded = new(a.describeTx(t.Tx))
	}
	return result, nil
}

type walletEntry struct {
	walletDetail
	walletStanding
}

func listTransactions(ctx context.Context, w *wallet.Wallet, p struct {
	Label   *string `json:"label,omitempty"`
	Count   *int32  `json:"count,omitempty"`
	Skip    int32   `json:"skip,omitempty"`
	Watched *bool   `json:"include_watchonly,omitempty"`
},
) ([]walletEntry, error) {
	label, count, skip := orDefault(p.Label, "*"), int(orDefault(p.Count, 10)), p.Skip
	switch {
	case label == "":
		return nil, rpc.Fail(rpc.CodeInvalidParameter, `Label argument must be a valid label name or "*".`)
	case count < 0:
		return nil, rpc.Fail(rpc.CodeInvalidParameter, "Negative count")
	case skip < 0:
		return nil, rpc.Fail(rpc.CodeInvalidParameter, "Negative from")
	}
	list := []walletEntry{}
	err := w.History(ctx, orDefault(p.Watched, w.Keyless()), func(t *wallet.Transaction) bool {
		standing := describeStanding(t)
		for _, d := range t.Details {
			switch {
			case label != "*" && (d.Category == "send" || orDefault(d.Address.Label, "") != label):
			case skip > 0:
				skip--
			case len(list) < count:
				list = append(list, walletEntry{describeDetail(t, d), standing})
			}
		}
		return len(list) < count
	})
	slices.Reverse(list)
	return list, err
}
