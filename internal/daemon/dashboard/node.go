package dashboard

import (
	"cmp"
	"errors"
	"net/http"
	"slices"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/block/symbolmap"
	"github.com/spar-node/spar/internal/daemon/api"
)

// shownHeights is how far back the page lists blocks.
const shownHeights = 10

// An Overview is the state of every node on the page.
type Overview struct {
	Nodes  []Node   `json:"nodes"`
	Drills []string `json:"drills"`
	Busy   string   `json:"busy"`  // the drill under way
	Focus  string   `json:"focus"` // the block that it is about
	Story  []string `json:"story"`
}

// A Node is one node's state.
type Node struct {
	Name string `json:"name"`
	api.NodeInfo
	PeerList []api.PeerInfo   `json:"peer_list"`
	Traffic  map[string]int64 `json:"traffic"` // bytes by purpose
	Blocks   []Block          `json:"blocks"`
}

// A Block is one node's view of a block.
type Block struct {
	Hash    string `json:"hash"`
	Height  int32  `json:"height"`
	Txs     int    `json:"txs"`
	Payload int    `json:"payload"`
	OnChain bool   `json:"on_chain"`
	api.Availability
}

// A Detail adds the picture of a block's tree.
type Detail struct {
	Block
	Size   int               `json:"size"` // of the Bitcoin block, if the node holds it
	Layers []symbolmap.Layer `json:"layers"`
}

// Single is the backend of one node.
type Single struct{ *api.API }

func (s Single) block(e *chain.Entry) (Block, error) {
	a, err := s.Availability(e)
	return Block{e.Hash.String(), e.Height, e.TxCount, e.PayloadSize, s.Index.Tip().Contains(e), a}, err
}

// Overview implements Backend.
func (s Single) Overview(*http.Request) (*Overview, error) {
	n := Node{Name: string(s.Settings.Role), NodeInfo: s.NodeInfo(), PeerList: s.PeerInfo(), Traffic: s.NetTotals().ByPurpose, Blocks: []Block{}}
	tip := s.Index.Tip()
	var shown []*chain.Entry
	for _, end := range append(s.Index.RecentLeaves(), tip) {
		for _, e := range end.Path(max(1, end.Height-shownHeights+1, tip.Height-shownHeights+1), shownHeights) {
			if !slices.Contains(shown, e) {
				shown = append(shown, e)
			}
		}
	}
	slices.SortStableFunc(shown, func(a, b *chain.Entry) int { return cmp.Compare(b.Height, a.Height) })
	for _, e := range shown {
		b, err := s.block(e)
		if err != nil {
			return nil, err
		}
		n.Blocks = append(n.Blocks, b)
	}
	return &Overview{Nodes: []Node{n}}, nil
}

// Detail implements Backend.
func (s Single) Detail(_ *http.Request, _, block string) (*Detail, error) {
	hash, err := config.ParseHash(block)
	e := s.Index.Lookup(hash)
	if e == nil {
		return nil, cmp.Or(err, errors.New("this node has not heard of the block"))
	}
	b, err := s.block(e)
	d := &Detail{Block: b, Layers: s.Role.Picture(e)}
	if s.Full != nil {
		if whole, _ := s.Full.Ledger.Block(e); whole != nil {
			d.Size = whole.SerializeSize()
		}
	}
	return d, err
}

// Drill implements Backend.
func (Single) Drill(string) error { return errors.New("only spard devnet has drills") }
