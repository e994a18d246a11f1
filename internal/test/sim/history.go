package sim

// longHistory puts genesis beyond the margin of work, and old headers up for pruning.
const longHistory = 150

// writeHistory mines the chain that all nodes but the first have to join. Now and then it is long, and
// either trusted or to be checked from its start, with a payment after each third of it.
func (w *world) writeHistory(d dice) {
	first := w.fulls[0]
	switch {
	case d.oneIn(12):
		w.trust = w.mineOn(first, longHistory)
	case d.oneIn(8):
		for range 3 {
			w.mineOn(first, d.between(70, 130))
			w.pay(d)
		}
	}
	w.mineOn(first, 2)
}
