// Package fees estimates what a transaction must pay to be mined soon. Rates are in satoshis
// for 1,000 virtual bytes.
//
// It keeps no history of the mempool, so a light node, or a node that has just started, gives
// an estimate too.
package fees

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/mempool"
	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/block/payload"
)

const (
	// window is how many recent blocks an estimate looks at.
	window = 12

	// A block is full from this share of its weight or its payload on.
	fullShare = 0.9

	// A full block's price is the rate below which this share of it lies. A miner's own cheap
	// transactions, and parents that their children pay for, are among those.
	cheapShare = 0.1

	// Least is the rate that nodes relay.
	Least = int64(mempool.DefaultMinRelayTxFee)
)

// A Bid is a transaction's rate, and the share of a block that it takes.
type Bid struct {
	Rate  int64
	Share float64
}

// An Estimator is safe for concurrent use.
type Estimator struct {
	maxPayload int
	records    func(context.Context, *chain.Entry) ([]*payload.Record, error)
	prices     *lru.Cache[chainhash.Hash, int64]
}

// New returns an estimator. It asks for the records of only those blocks that may be full.
func New(maxPayload int, records func(context.Context, *chain.Entry) ([]*payload.Record, error)) *Estimator {
	prices, _ := lru.New[chainhash.Hash, int64](4 * window) // fails only for a size below 1
	return &Estimator{maxPayload, records, prices}
}

// Bid describes a transaction that takes some bytes of a payload.
func (x *Estimator) Bid(fee int64, weight, bytes int) Bid {
	size := (weight + blockchain.WitnessScaleFactor - 1) / blockchain.WitnessScaleFactor
	return Bid{fee * 1000 / int64(size), max(float64(weight)/blockchain.MaxBlockWeight, float64(bytes)/float64(x.maxPayload))}
}

// Estimate returns a rate that outbids all but target blocks' worth of the waiting
// transactions, and would likely have entered one of any target recent blocks: with a chance
// of 85%, or of 95% if conservative. It knows none if there were no transactions at all.
func (x *Estimator) Estimate(ctx context.Context, tip *chain.Entry, waiting []Bid, target int, conservative bool) (rate int64, known bool, err error) {
	prices, known := []int64{}, len(waiting) > 0
	for _, e := range tip.Path(max(0, tip.Height-window+1), window) {
		price, err := x.price(ctx, e)
		if err != nil {
			return 0, false, err
		}
		prices, known = append(prices, price), known || e.TxCount > 1
	}
	slices.Sort(prices)
	risk := 0.15
	if conservative {
		risk = 0.05
	}
	enough := 1 - math.Pow(risk, 1/float64(target)) // the share of blocks that the rate must enter
	rate = max(Least, prices[int(math.Ceil(enough*float64(len(prices))))-1])
	if rival, found := atDepth(waiting, float64(target)); found {
		rate = max(rate, rival+1)
	}
	return rate, known, nil
}

// price is 0 for a block that had room left.
func (x *Estimator) price(ctx context.Context, e *chain.Entry) (int64, error) {
	if float64(e.PayloadSize) < fullShare*float64(min(x.maxPayload, blockchain.MaxBlockBaseSize)) {
		return 0, nil
	}
	if price, cached := x.prices.Get(e.Hash); cached {
		return price, nil
	}
	records, err := x.records(ctx, e)
	if err != nil {
		return 0, err
	}
	var bids []Bid
	var weight int
	var total float64
	for _, r := range records {
		bid := x.Bid(r.Fee(), r.Weight(), len(r.Append(nil)))
		bids, weight, total = append(bids, bid), weight+r.Weight(), total+bid.Share
	}
	var price int64
	if weight >= fullShare*blockchain.MaxBlockWeight || float64(e.PayloadSize) >= fullShare*float64(x.maxPayload) {
		price, _ = atDepth(bids, (1-cheapShare)*total)
	}
	x.prices.Add(e.Hash, price)
	return price, nil
}

// atDepth returns the rate of the bid that has so many blocks' worth of better ones before it.
func atDepth(bids []Bid, blocks float64) (rate int64, found bool) {
	for _, bid := range slices.SortedFunc(slices.Values(bids), func(a, b Bid) int { return cmp.Compare(b.Rate, a.Rate) }) {
		if blocks -= bid.Share; blocks < 0 {
			return bid.Rate, true
		}
	}
	return 0, false
}
