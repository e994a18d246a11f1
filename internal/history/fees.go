package history

import (
	"cmp"
	"slices"

	"github.com/btcsuite/btcd/blockchain"
)

// A Tier is the transactions of a mempool that pay about one rate.
type Tier struct {
	Rate float64 // the least, in satoshis for each virtual byte
	Size int     // in virtual bytes
}

// Tiers divides a mempool by fee rate, the dearest first. Each but the last has at least size virtual bytes.
func (m *Mempool) Tiers(size int) (tiers []Tier) {
	each := make([]Tier, len(m.Txs))
	for i, tx := range m.Txs {
		bytes := (tx.Weight() + blockchain.WitnessScaleFactor - 1) / blockchain.WitnessScaleFactor
		each[i] = Tier{float64(max(0, tx.Fee())) / float64(bytes), bytes}
	}
	slices.SortFunc(each, func(a, b Tier) int { return cmp.Compare(b.Rate, a.Rate) })
	for _, tx := range each {
		if last := len(tiers) - 1; last >= 0 && (tiers[last].Size < size || tiers[last].Rate == tx.Rate) {
			tiers[last] = Tier{tx.Rate, tiers[last].Size + tx.Size}
		} else {
			tiers = append(tiers, tx)
		}
	}
	return tiers
}
