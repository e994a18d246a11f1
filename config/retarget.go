package config

import (
	"fmt"
	"time"
)

// steadyRetarget is the least retarget-blocks at which blocks come within 5% of block-time.
const steadyRetarget = 42

// stretch returns the mean time between blocks, as a multiple of block-time, for a retarget period.
//
// Bitcoin's rule times the n − 1 intervals within a period, and expects n block times of them. So
// the next mean interval is n/G block times, whatever the last was, where G is the sum of n − 1
// exponential draws, and the mean of 1/G is 1/(n − 2). That no step exceeds a factor of four takes
// a little off for the shortest periods.
func stretch(n int) float64 { return float64(n) / float64(n-2) }

// warnings lists the values of a network that work, but not as their names say.
func (n *Network) warnings() []string {
	p := &n.bitcoin
	if p.PoWNoRetargeting || p.TargetTimePerBlock == 0 {
		return nil
	}
	period := int(p.TargetTimespan / p.TargetTimePerBlock)
	if period >= steadyRetarget {
		return nil
	}
	spacing := time.Duration(stretch(period) * float64(p.TargetTimePerBlock)).Round(10 * time.Millisecond)
	return []string{fmt.Sprintf("with retarget-blocks = %d, blocks come about %v apart, %.2f times block-time; from %d on they are within 5%% of it",
		period, spacing, stretch(period), steadyRetarget)}
}
