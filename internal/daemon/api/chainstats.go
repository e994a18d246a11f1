package api

import (
	"cmp"
	"context"
	"io/fs"
	"math"
	"math/big"
	"os"
	"path/filepath"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/daemon/rpc"
)

// addChainStats adds the methods that sum up headers.
func (a *API) addChainStats(m *rpc.Methods) {
	rpc.Add(m, "getchaintxstats", "The number and rate of transactions, by default over a month of blocks.", a.getChainTxStats)
	rpc.Add(m, "getnetworkhashps", "The hashes per second over some blocks, or since the last retarget (-1).", a.getNetworkHashPS)
	rpc.Add(m, "getdeploymentinfo", "Bitcoin's soft forks, all of which hold from the first block.", a.getDeploymentInfo)
	rpc.Add(m, "getindexinfo", "The indices. A full node always has txindex.", a.getIndexInfo)
}

type txStats struct {
	Time     int64          `json:"time"`
	Total    int            `json:"txcount"`
	Hash     chainhash.Hash `json:"window_final_block_hash"`
	Height   int32          `json:"window_final_block_height"`
	Blocks   int32          `json:"window_block_count"`
	Interval *int64         `json:"window_interval,omitempty"`
	Txs      int            `json:"window_tx_count,omitempty"`
	Rate     float64        `json:"txrate,omitempty"`
}

func (a *API) getChainTxStats(_ context.Context, p struct {
	Blocks *int32 `json:"nblocks,omitempty"`
	Hash   *hash  `json:"blockhash,omitempty"`
},
) (txStats, error) {
	end, err := a.entryOrTip(p.Hash)
	if err != nil {
		return txStats{}, err
	} else if p.Hash != nil && a.confirmations(end) < 0 {
		return txStats{}, rpc.Fail(rpc.CodeInvalidParameter, "Block is not in main chain")
	}
	const month = 30 * 24 * time.Hour
	most := max(0, end.Height-1)
	blocks := orDefault(p.Blocks, min(most, int32(month/a.bitcoin.TargetTimePerBlock)))
	if blocks < 0 || blocks > most {
		return txStats{}, rpc.Fail(rpc.CodeInvalidParameter, "Invalid block count: should be between 0 and the block's height - 1")
	}
	stats := txStats{Time: end.Bitcoin.Timestamp.Unix(), Hash: end.Hash, Height: end.Height, Blocks: blocks}
	for e := end; e != nil; e = e.Parent {
		if stats.Total += e.TxCount; e.Height > end.Height-blocks {
			stats.Txs += e.TxCount
		}
	}
	if blocks > 0 {
		if stats.Interval = new(end.MedianTime().Unix() - end.Ancestor(end.Height-blocks).MedianTime().Unix()); *stats.Interval > 0 {
			stats.Rate = float64(stats.Txs) / float64(*stats.Interval)
		}
	}
	return stats, nil
}

// hashRateSpan is how many blocks the hash rate is taken over by default.
const hashRateSpan = 120

func (a *API) getNetworkHashPS(_ context.Context, p struct {
	Blocks *int32 `json:"nblocks,omitempty"`
	Height *int32 `json:"height,omitempty"`
},
) (float64, error) {
	end, blocks := a.Index.Tip(), orDefault(p.Blocks, hashRateSpan)
	if blocks < -1 || blocks == 0 {
		return 0, rpc.Fail(rpc.CodeInvalidParameter, "Invalid nblocks. Must be a positive number or -1.")
	}
	if height := orDefault(p.Height, -1); height != -1 {
		if end = end.Ancestor(height); end == nil {
			return 0, rpc.Fail(rpc.CodeInvalidParameter, "Block does not exist at specified height")
		}
	}
	if blocks == -1 {
		blocks = end.Height%int32(a.bitcoin.TargetTimespan/a.bitcoin.TargetTimePerBlock) + 1
	}
	return hashRate(end, blocks), nil
}

func hashRate(end *chain.Entry, blocks int32) float64 {
	start := end
	earliest, latest := end.Bitcoin.Timestamp.Unix(), end.Bitcoin.Timestamp.Unix()
	for range min(blocks, end.Height) {
		start = start.Parent
		earliest, latest = min(earliest, start.Bitcoin.Timestamp.Unix()), max(latest, start.Bitcoin.Timestamp.Unix())
	}
	if earliest == latest {
		return 0
	}
	work, _ := new(big.Int).Sub(end.Work, start.Work).Float64()
	return work / float64(latest-earliest)
}

type deployment struct {
	Type   string  `json:"type"`
	Active bool    `json:"active"` // for the next block
	Height int32   `json:"height"`
	Vote   *ballot `json:"bip9,omitempty"`
}

// A ballot is BIP9's account of a deployment that needs no votes.
type ballot struct {
	Start     int64  `json:"start_time"`
	Timeout   int64  `json:"timeout"`
	MinHeight int32  `json:"min_activation_height"`
	Status    string `json:"status"`
	Since     int32  `json:"since"`
	Next      string `json:"status_next"`
}

type deploymentInfo struct {
	Hash        chainhash.Hash        `json:"hash"`
	Height      int32                 `json:"height"`
	Deployments map[string]deployment `json:"deployments"`
}

func (a *API) getDeploymentInfo(_ context.Context, p struct {
	Hash *hash `json:"blockhash,omitempty"`
},
) (deploymentInfo, error) {
	e, err := a.entryOrTip(p.Hash)
	if err != nil {
		return deploymentInfo{}, err
	}
	from := func(height int32) deployment { return deployment{"buried", e.Height+1 >= height, height, nil} }
	always := func(id int) deployment { return from(int32(a.bitcoin.Deployments[id].AlwaysActiveHeight)) }
	taproot := always(chaincfg.DeploymentTaproot)
	taproot.Type, taproot.Vote = "bip9", &ballot{Start: -1, Timeout: math.MaxInt64, Status: "active", Since: taproot.Height, Next: "active"}
	return deploymentInfo{e.Hash, e.Height, map[string]deployment{
		"bip34": from(a.bitcoin.BIP0034Height), "bip65": from(a.bitcoin.BIP0065Height), "bip66": from(a.bitcoin.BIP0066Height),
		"csv": always(chaincfg.DeploymentCSV), "segwit": always(chaincfg.DeploymentSegwit), "taproot": taproot,
	}}, nil
}

type indexInfo struct {
	Synced bool  `json:"synced"`
	Height int32 `json:"best_block_height"`
}

func (a *API) getIndexInfo(_ context.Context, p struct {
	Name string `json:"index_name,omitempty"`
},
) (map[string]indexInfo, error) {
	const txIndex = "txindex"
	indices := map[string]indexInfo{}
	if a.Full != nil && cmp.Or(p.Name, txIndex) == txIndex {
		indices[txIndex] = indexInfo{true, a.Index.Tip().Height} // it is written with each block
	}
	return indices, nil
}

// diskSize adds up the files in some folders of the data directory.
func (a *API) diskSize(folders ...string) (size int64) {
	for _, folder := range folders {
		// A database removes files at any time, so what cannot be read is left out.
		_ = fs.WalkDir(os.DirFS(filepath.Join(a.Settings.DataDir, folder)), ".", func(_ string, entry fs.DirEntry, _ error) error {
			if entry != nil && !entry.IsDir() {
				if info, err := entry.Info(); err == nil {
					size += info.Size()
				}
			}
			return nil
		})
	}
	return size
}
