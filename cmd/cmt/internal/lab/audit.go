package lab

import (
	"math/rand/v2"
	"slices"

	"github.com/spar-node/spar/cmt/ldpc"
	"github.com/spar-node/spar/internal/coding/stopping"
)

// An Audit is what a search and random losses show about one code.
type Audit struct {
	N int `json:"n"`

	// StoppingSet is the size of the smallest found, which bounds the true one from above.
	StoppingSet int `json:"stopping_set"`

	// The random loss that peeling survives: the least of all trials, and the median.
	WorstLoss  float64 `json:"worst_loss"`
	MedianLoss float64 `json:"median_loss"`

	// Stuck is the share of trials that do not survive a loss of 40%.
	Stuck float64 `json:"stuck_at_40_percent"`
}

// AuditCode searches a code for the given number of steps, and loses symbols at random
// in that many trials.
func AuditCode(code *ldpc.Code, steps, trials int, seed uint64) Audit {
	random := rand.New(rand.NewPCG(seed, uint64(code.N())))
	losses := lossThresholds(code, trials, random)
	stuck, _ := slices.BinarySearch(losses, float64(int(lost*float64(code.N())))/float64(code.N()))
	return Audit{code.N(), len(stopping.Search(code, 0, steps, random)), losses[0], losses[trials/2], float64(stuck) / float64(trials)}
}

// lossThresholds reveals symbols in random order until peeling has them all. It returns
// the share that each trial never needed, ascending.
func lossThresholds(code *ldpc.Code, trials int, random *rand.Rand) (losses []float64) {
	matrix, n := code.Matrix(), code.N()
	for range trials {
		known, unknown := make([]bool, n), make([]int, n-code.K())
		for e := range unknown {
			unknown[e] = len(matrix.Equation(e))
		}
		revealed, missing := 0, n
		for order := random.Perm(n); missing > 0; revealed++ {
			for stack := []int32{int32(order[revealed])}; len(stack) > 0; {
				symbol := stack[len(stack)-1]
				if stack = stack[:len(stack)-1]; known[symbol] {
					continue
				}
				known[symbol], missing = true, missing-1
				for _, e := range matrix.EquationsOf(int(symbol)) {
					if unknown[e]--; unknown[e] == 1 {
						stack = append(stack, matrix.Equation(int(e))...) // all but one are known
					}
				}
			}
		}
		losses = append(losses, 1-float64(revealed)/float64(n))
	}
	slices.Sort(losses)
	return losses
}
