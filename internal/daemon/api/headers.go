package api

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"math/big"
	"slices"
	"sort"

	"github.com/btcsuite/btcd/blockchain"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/daemon/rpc"
)

func (a *API) addHeaders(m *rpc.Methods) {
	rpc.Add(m, "getbestblockhash", "The hash of the accepted chain's tip.", rpc.Getter(func() string { return a.Index.Tip().Hash.String() }))
	rpc.Add(m, "getblockcount", "The height of the accepted chain.", rpc.Getter(func() int32 { return a.Index.Tip().Height }))
	rpc.Add(m, "getdifficulty", "The tip's difficulty.", rpc.Getter(func() float64 { return difficulty(a.Index.Tip().Bitcoin.Bits) }))
	rpc.Add(m, "getchaintips", "The end of every known branch.", rpc.Getter(a.chainTips))
	rpc.Add(m, "getblockhash", "The hash of the accepted block at a height.", a.getBlockHash)
	rpc.Add(m, "getblockheader", "A header with its coded Merkle roots or, if not verbose, Bitcoin's 80 bytes.", a.getBlockHeader)
	rpc.Add(m, "getblockchaininfo", "The state of the chain.", a.getBlockchainInfo)
}

func (a *API) getBlockHash(_ context.Context, p struct {
	Height int32 `json:"height"`
},
) (string, error) {
	e := a.Index.Tip().Ancestor(p.Height)
	if e == nil {
		return "", rpc.Fail(rpc.CodeInvalidParameter, "Block height out of range")
	}
	return e.Hash.String(), nil
}

// Header is Bitcoin Core's description of a header.
type Header struct {
	Hash          string  `json:"hash"`
	Confirmations int32   `json:"confirmations"`
	Height        int32   `json:"height"`
	Version       int32   `json:"version"`
	VersionHex    string  `json:"versionHex"`
	MerkleRoot    string  `json:"merkleroot"`
	Time          int64   `json:"time"`
	MedianTime    int64   `json:"mediantime"`
	Nonce         uint32  `json:"nonce"`
	Bits          string  `json:"bits"`
	Target        string  `json:"target"`
	Difficulty    float64 `json:"difficulty"`
	ChainWork     string  `json:"chainwork"`
	TxCount       int     `json:"nTx"`
	Previous      string  `json:"previousblockhash,omitempty"`
	Next          string  `json:"nextblockhash,omitempty"`

	PayloadSize     int               `json:"payload_size"`
	CodeGenerations chain.Generations `json:"code_generations"`
}

// confirmations is −1 for a block outside the accepted chain.
func (a *API) confirmations(e *chain.Entry) int32 {
	if tip := a.Index.Tip(); tip.Contains(e) {
		return tip.Height - e.Height + 1
	}
	return -1
}

func (a *API) describeHeader(e *chain.Entry) Header {
	b := &e.Bitcoin
	h := Header{
		Hash: e.Hash.String(), Confirmations: a.confirmations(e), Height: e.Height,
		Version: b.Version, VersionHex: fmt.Sprintf("%08x", uint32(b.Version)), MerkleRoot: b.MerkleRoot.String(),
		Time: b.Timestamp.Unix(), MedianTime: e.MedianTime().Unix(), Nonce: b.Nonce, Bits: fmt.Sprintf("%08x", b.Bits),
		Target: target(b.Bits), Difficulty: difficulty(b.Bits), ChainWork: fmt.Sprintf("%064x", e.Work), TxCount: e.TxCount,
		PayloadSize: e.PayloadSize, CodeGenerations: e.Generations,
	}
	if e.Parent != nil {
		h.Previous = e.Parent.Hash.String()
	}
	if next := a.Index.Tip().Ancestor(e.Height + 1); next != nil && next.Parent == e {
		h.Next = next.Hash.String()
	}
	return h
}

func target(bits uint32) string { return fmt.Sprintf("%064x", blockchain.CompactToBig(bits)) }

// difficulty is relative to the first target of Bitcoin's mainnet.
func difficulty(bits uint32) float64 {
	ratio, _ := new(big.Rat).SetFrac(blockchain.CompactToBig(0x1d00ffff), blockchain.CompactToBig(bits)).Float64()
	return ratio
}

func (a *API) getBlockHeader(ctx context.Context, p struct {
	Hash    hash   `json:"blockhash"`
	Verbose *level `json:"verbose,omitempty"`
},
) (json.RawMessage, error) {
	e, err := a.entry(p.Hash)
	if err != nil {
		return nil, err
	}
	if orDefault(p.Verbose, 1) == 0 {
		return json.Marshal(hexBytes(btcwire.AppendHeader(nil, &e.Bitcoin)))
	}
	var commitment *cmt.Commitment
	err = a.Sync.WithHeaders(ctx, func() (err error) {
		commitment, err = a.Index.Commitment(e)
		return err
	})
	if err != nil {
		return nil, err
	}
	var roots []hexBytes
	for _, root := range commitment.Roots() {
		roots = append(roots, root[:])
	}
	return json.Marshal(struct {
		Header
		Roots []hexBytes `json:"coded_merkle_roots"`
	}{a.describeHeader(e), roots})
}

type blockchainInfo struct {
	Chain      string   `json:"chain"`
	Blocks     int32    `json:"blocks"`
	Headers    int32    `json:"headers"`
	Best       string   `json:"bestblockhash"`
	Bits       string   `json:"bits"`
	Target     string   `json:"target"`
	Difficulty float64  `json:"difficulty"`
	Time       int64    `json:"time"`
	MedianTime int64    `json:"mediantime"`
	Progress   float64  `json:"verificationprogress"`
	Initial    bool     `json:"initialblockdownload"`
	ChainWork  string   `json:"chainwork"`
	DiskBytes  int64    `json:"size_on_disk"`
	Pruned     bool     `json:"pruned"`
	Warnings   []string `json:"warnings"`
}

func (a *API) getBlockchainInfo(context.Context, rpc.None) (blockchainInfo, error) {
	tip, headers := a.describeHeader(a.Index.Tip()), a.Index.BestHeader().Height
	return blockchainInfo{
		Chain: a.Settings.Network.Name, Blocks: tip.Height, Headers: headers, Best: tip.Hash, Bits: tip.Bits, Target: tip.Target, DiskBytes: a.diskSize("store", "chainstate"),
		Difficulty: tip.Difficulty, Time: tip.Time, MedianTime: tip.MedianTime, ChainWork: tip.ChainWork,
		Progress: min(1, float64(tip.Height+1)/float64(headers+1)), Initial: !a.Role.Synced(), Warnings: a.Warnings(),
	}, nil
}

type chainTip struct {
	Height int32  `json:"height"`
	Hash   string `json:"hash"`
	Length int32  `json:"branchlen"`
	Status string `json:"status"`
}

func (a *API) chainTips() []chainTip {
	tip := a.Index.Tip()
	tips := []chainTip{{tip.Height, tip.Hash.String(), 0, "active"}}
	for _, leaf := range a.Index.Leaves() {
		status := cmp.Or(map[chain.Status]string{chain.Available: "valid-fork", chain.Rejected: "invalid"}[a.Role.Status(leaf)], "headers-only")
		length := sort.Search(int(leaf.Height), func(back int) bool { return tip.Contains(leaf.Ancestor(leaf.Height - int32(back))) })
		if leaf != tip {
			tips = append(tips, chainTip{leaf.Height, leaf.Hash.String(), int32(length), status})
		}
	}
	slices.SortStableFunc(tips, func(a, b chainTip) int { return cmp.Compare(b.Height, a.Height) })
	return tips
}
