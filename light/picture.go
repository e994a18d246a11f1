package light

import (
	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/block/symbolmap"
)

// keptJobs is how many finished jobs can still be drawn.
const keptJobs = 32

// Picture shows the symbols that the node has asked for. It is nil for a block that
// was not sampled lately.
func (n *Node) Picture(e *chain.Entry) []symbolmap.Layer {
	s := n.sampler
	s.mu.Lock()
	defer s.mu.Unlock()
	j := s.jobs[e]
	for _, past := range s.past {
		if j == nil && past.entry == e {
			j = past
		}
	}
	if j == nil {
		return nil
	}
	layers, states := j.commitment.Layers(), map[[2]int]byte{}
	for _, smp := range j.samples {
		for layer := range layers {
			revealed, _ := j.commitment.Reveals(smp.query, layer) // the node drew the query itself
			for _, index := range revealed {
				if at := [2]int{layer, index}; smp.done {
					states[at] = symbolmap.Sampled
				} else if states[at] == 0 {
					states[at] = symbolmap.Missing
				}
			}
		}
	}
	return symbolmap.Draw(layers, func(layer, index int) byte { return max(states[[2]int{layer, index}], symbolmap.Blank) })
}

// retire keeps a job that has ended for Picture.
func (s *sampler) retire(j *job) {
	s.past = append([]*job{j}, s.past[:min(len(s.past), keptJobs-1)]...)
}
