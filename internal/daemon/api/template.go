package api

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/block/payload"
	"github.com/spar-node/spar/internal/daemon/rpc"
	"github.com/spar-node/spar/producer"
)

// longPoll is how long a long poll waits for a new tip before it brings new transactions.
const longPoll = time.Minute

// A templateRequest has the fields of BIP22 that matter here. Miners send others too.
type templateRequest struct {
	Mode         string      `json:"mode"`
	Capabilities []string    `json:"capabilities"`
	Rules        []string    `json:"rules"`
	LongPollID   string      `json:"longpollid"`
	Data         *blockBytes `json:"data"` // of a proposal
}

func (r *templateRequest) UnmarshalJSON(data []byte) error {
	type lenient templateRequest
	return json.Unmarshal(data, (*lenient)(r))
}

type templateTx struct {
	Data    hexBytes       `json:"data"`
	Txid    chainhash.Hash `json:"txid"`
	Hash    chainhash.Hash `json:"hash"`
	Depends []int          `json:"depends"`
	Fee     int64          `json:"fee"`
	SigOps  int            `json:"sigops"`
	Weight  int            `json:"weight"`
	Needed  bool           `json:"required"`
}

type blockTemplate struct {
	Capabilities  []string       `json:"capabilities"`
	Version       int32          `json:"version"`
	Rules         []string       `json:"rules"`
	Votes         struct{}       `json:"vbavailable"` // no soft fork is open to a vote
	VotesNeeded   int            `json:"vbrequired"`
	Previous      chainhash.Hash `json:"previousblockhash"`
	Txs           []templateTx   `json:"transactions"`
	CoinbaseAux   struct{}       `json:"coinbaseaux"`
	CoinbaseTx    templateTx     `json:"coinbasetxn"`
	CoinbaseValue *int64         `json:"coinbasevalue,omitempty"`
	Commitment    hexBytes       `json:"default_witness_commitment,omitempty"`
	LongPollID    chainhash.Hash `json:"longpollid"`
	Target        string         `json:"target"`
	MinTime       int64          `json:"mintime"`
	CurTime       int64          `json:"curtime"`
	Bits          string         `json:"bits"`
	Height        int32          `json:"height"`
	Mutable       []string       `json:"mutable"`
	NonceRange    string         `json:"noncerange"`
	SigOpLimit    int            `json:"sigoplimit"`
	SizeLimit     int            `json:"sizelimit"`
	WeightLimit   int            `json:"weightlimit"`
}

func (a *API) getBlockTemplate(ctx context.Context, p struct {
	Request templateRequest `json:"template_request,omitempty"`
},
) (json.RawMessage, error) {
	if p.Request.Mode == "proposal" {
		return a.propose(p.Request.Data)
	} else if p.Request.Mode != "" && p.Request.Mode != "template" {
		return nil, rpc.Fail(rpc.CodeInvalidParameter, `Invalid mode: use "template" or "proposal"`)
	}
	wait, cancel := context.WithTimeout(ctx, longPoll)
	defer cancel()
	for changed := a.Index.Changed.Next(); a.Index.Tip().Hash.String() == p.Request.LongPollID && wait.Err() == nil; changed = a.Index.Changed.Next() {
		notify.Wait(wait, changed, longPoll)
	}
	segwit := slices.Contains(p.Request.Rules, "segwit")
	d, err := a.Producer.Prepare(a.MiningScript, segwit)
	if err != nil {
		return nil, err
	}
	t := describeTemplate(d)
	// A miner that builds its own coinbase copies the witness commitment, which carries
	// SPAR's as well. Any other must take the coinbase as given.
	if segwit {
		t.Rules, t.Commitment = []string{"csv", "!segwit", "taproot"}, d.Header.Coinbase.TxOut[1].PkScript
		if !slices.Contains(p.Request.Capabilities, "coinbasetxn") {
			t.CoinbaseValue = &d.Header.Coinbase.TxOut[0].Value
		}
	}
	return json.Marshal(t)
}

func describeTemplate(d *producer.Draft) *blockTemplate {
	h, height := &d.Header.Bitcoin, d.Parent.Height+1
	t := &blockTemplate{
		Capabilities: []string{"proposal"}, Version: h.Version, Rules: []string{}, Previous: h.PrevBlock, LongPollID: h.PrevBlock, Height: height, Txs: []templateTx{},
		Target: target(h.Bits), Bits: fmt.Sprintf("%08x", h.Bits),
		MinTime: d.Parent.MedianTime().Unix() + 1, CurTime: h.Timestamp.Unix(),
		Mutable: []string{"time", "coinbase/append"}, NonceRange: "00000000ffffffff",
		SigOpLimit: blockchain.MaxBlockSigOpsCost, SizeLimit: blockchain.MaxBlockWeight, WeightLimit: blockchain.MaxBlockWeight,
	}
	describe := func(tx *btcutil.Tx, fee int64, sigOps int) templateTx {
		return templateTx{
			btcwire.AppendTx(nil, tx.MsgTx()), *tx.Hash(), *tx.WitnessHash(), []int{}, fee, sigOps, int(blockchain.GetTransactionWeight(tx)), true,
		}
	}
	var fees int64
	for _, record := range d.Records {
		totals := payload.Entry{}.Plus(record, 0)
		tx := describe(record.Tx, totals.Fees, totals.SigOps)
		for _, spend := range record.Spends {
			if spend.Height == height && !slices.Contains(tx.Depends, spend.Position) {
				tx.Depends = append(tx.Depends, spend.Position)
			}
		}
		t.Txs, fees = append(t.Txs, tx), fees+totals.Fees
	}
	coinbase := btcutil.NewTx(d.Header.Coinbase)
	t.CoinbaseTx = describe(coinbase, -fees, blockchain.WitnessScaleFactor*blockchain.CountSigOps(coinbase))
	return t
}
