package config

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/spf13/pflag"

	"github.com/spar-node/spar/internal/base/bytesize"
	"github.com/spar-node/spar/internal/base/source"
)

// The values of the key genesis.
const (
	ownGenesis     = "own"
	regtestGenesis = "regtest"
)

// easiestTarget is that of Bitcoin's regtest genesis.
const easiestTarget = "207fffff"

// symbolSizes divide the largest payload evenly, and have samples within the limits of messages.
var symbolSizes = []int{256, 512, 1024, 2048, 4096}

// A networkFile holds the keys of a network's TOML file. contrib/network.toml explains them.
type networkFile struct {
	Network
	genesis, genesisTime, genesisMessage, powLimit string
	blockTime                                      time.Duration
	retarget, halving, maturity                    int
	maxPayload, symbolSize                         bytesize.Size
	bootstrap                                      []string
}

func (f *networkFile) keys() *pflag.FlagSet {
	defaults, keys := Regtest(), pflag.NewFlagSet("network", pflag.ContinueOnError)
	keys.StringVar(&f.Name, "name", "", "")
	keys.StringVar(&f.genesis, "genesis", ownGenesis, "")
	keys.Var((*timeText)(&f.genesisTime), "genesis-time", "")
	keys.StringVar(&f.genesisMessage, "genesis-message", "", "")
	keys.StringVar(&f.powLimit, "pow-limit", "1e0fffff", "")
	keys.DurationVar(&f.blockTime, "block-time", 10*time.Minute, "")
	keys.IntVar(&f.retarget, "retarget-blocks", 2016, "")
	keys.IntVar(&f.halving, "halving-blocks", 210_000, "")
	keys.IntVar(&f.maturity, "coinbase-maturity", 100, "")
	keys.Float64Var(&f.UndecodableRatio, "undecodable-ratio", defaults.UndecodableRatio, "")
	f.maxPayload = bytesize.Size(defaults.MaxPayload)
	keys.Var(&f.maxPayload, "max-payload", "")
	f.symbolSize = bytesize.Size(defaults.SymbolSize)
	keys.Var(&f.symbolSize, "symbol-size", "")
	keys.DurationVar(&f.SampleWindow, "sample-window", 10*time.Second, "")
	keys.DurationVar(&f.ChallengeWindow, "challenge-window", time.Hour, "")
	keys.DurationVar(&f.DisputeDelay, "dispute-delay", time.Minute, "")
	keys.IntVar(&f.Port, "port", 18555, "")
	keys.StringArrayVar(&f.bootstrap, "bootstrap", nil, "")
	keys.BoolVar(&f.PrivateAddresses, "private-addresses", false, "")
	return keys
}

// timeText is a flag that takes a TOML date and time, with or without quotes.
type timeText string

func (t *timeText) Set(text string) error {
	*t = timeText(text)
	return nil
}

func (t *timeText) String() string { return string(*t) }

func (*timeText) Type() string { return "time" }

func loadNetworkFile(path string) (*Network, error) {
	var f networkFile
	sources := source.New(f.keys())
	taken, err := sources.File(path)
	if err != nil {
		return nil, err
	}
	required := []string{"name"}
	switch {
	case f.genesis == ownGenesis:
		required = append(required, "genesis-time")
	case !slices.Contains(taken, "pow-limit"):
		f.powLimit = easiestTarget
	}
	for _, key := range required {
		if !slices.Contains(taken, key) {
			return nil, fmt.Errorf("%s: the key %s is missing", path, key)
		}
	}
	if wrong := f.build(); wrong != nil {
		return nil, fmt.Errorf("%s: %w", sources.Origin(wrong.Name), wrong.Err)
	}
	return &f.Network, nil
}

func (f *networkFile) build() *SettingError {
	var c checker
	started, timeErr := time.Parse(time.RFC3339, f.genesisTime)
	bits, bitsErr := strconv.ParseUint(f.powLimit, 16, 32)
	limit := blockchain.CompactToBig(uint32(bits))
	c.require("name", regexp.MustCompile(`^[a-z][a-z0-9-]{0,31}$`).MatchString(f.Name) && builtIn(f.Name) == nil,
		"must be up to 32 small letters, digits and hyphens, and not the name of a built-in network")
	c.require("genesis", f.genesis == ownGenesis || f.genesis == regtestGenesis, `must be "own" or "regtest"`)
	untimed := f.genesis == regtestGenesis && f.genesisTime == ""
	c.require("genesis-time", untimed || timeErr == nil && started.After(txscript.Bip16Activation) && started.Unix() < math.MaxInt32,
		"must be a date and time with its zone, after April 2012 and before 2038, such as 2026-01-01T00:00:00Z")
	c.require("genesis-message", len(f.genesisMessage) <= 80, "is longer than 80 bytes")
	c.require("pow-limit", bitsErr == nil && len(f.powLimit) == 8 && limit.Sign() > 0 && limit.BitLen() < 256 && blockchain.BigToCompact(limit) == uint32(bits),
		`must be a target in Bitcoin's compact form, such as "1e0fffff", and at most "207fffff"`)
	// Until the first retarget each block has its parent's target, which must be within the limit.
	c.require("pow-limit", f.genesis != regtestGenesis || uint32(bits) == Regtest().bitcoin.PowLimitBits,
		`must be "207fffff" or left out with genesis = "regtest", since the first blocks take that block's target`)
	c.require("block-time", f.blockTime >= time.Second && f.blockTime <= 24*time.Hour && f.blockTime%time.Second == 0, "must be whole seconds, from 1s to 24h")
	c.require("retarget-blocks", f.retarget >= 4 && f.retarget <= 100_000, "must be between 4 and 100000")
	c.require("halving-blocks", f.halving >= 1 && f.halving <= 210_000, "must be between 1 and 210000, so that there are at most 21 million coins")
	c.require("coinbase-maturity", f.maturity >= 1 && f.maturity <= math.MaxUint16, "must be between 1 and 65535")
	c.require("undecodable-ratio", f.UndecodableRatio >= 0.01 && f.UndecodableRatio <= 0.25, "must be between 0.01 and 0.25")
	c.require("max-payload", f.maxPayload >= 16<<10 && f.maxPayload <= 4<<20, `must be between "16KiB" and "4MiB"`)
	c.require("symbol-size", slices.Contains(symbolSizes, int(f.symbolSize)), "must be 256, 512, 1024, 2048 or 4096")
	c.require("sample-window", f.SampleWindow >= 10*time.Millisecond && f.SampleWindow <= time.Hour, "must be between 10ms and 1h")
	c.require("challenge-window", f.ChallengeWindow > 0, "must be positive")
	c.require("dispute-delay", f.DisputeDelay >= time.Second && f.DisputeDelay <= time.Hour, "must be between 1s and 1h")
	c.require("port", f.Port >= 0 && f.Port <= math.MaxUint16, "must be between 0 and 65535")
	for _, text := range f.bootstrap {
		info, err := new(Settings).ParsePeer(text)
		c.check("bootstrap", err)
		f.Bootstrap = append(f.Bootstrap, info)
	}
	if c.first != nil {
		return c.first
	}

	// Regtest lends its address formats, and its soft forks that are active from block 1.
	p := Regtest().bitcoin
	p.Name = f.Name
	if message := f.Name + "\n" + f.genesisMessage; f.genesis == ownGenesis {
		p.GenesisBlock = genesis(message, started, uint32(bits))
	} else {
		f.label = fmt.Sprintf("%x", sha256.Sum256(fmt.Append(nil, message, "\n", max(0, started.Unix()))))
	}
	p.GenesisHash, p.PowLimit, p.PowLimitBits = new(p.GenesisBlock.BlockHash()), limit, uint32(bits)
	p.PoWNoRetargeting, p.ReduceMinDifficulty = false, false
	p.TargetTimePerBlock, p.TargetTimespan = f.blockTime, f.blockTime*time.Duration(f.retarget)
	p.SubsidyReductionInterval, p.CoinbaseMaturity = int32(f.halving), uint16(f.maturity)
	f.bitcoin, f.MaxPayload, f.SymbolSize = p, int(f.maxPayload), int(f.symbolSize)
	return nil
}

// genesis needs no proof of work, since every node has it built in.
func genesis(message string, at time.Time, bits uint32) *wire.MsgBlock {
	coinbase := wire.NewMsgTx(1)
	coinbase.AddTxIn(wire.NewTxIn(wire.NewOutPoint(&chainhash.Hash{}, math.MaxUint32), []byte(message), nil))
	coinbase.AddTxOut(wire.NewTxOut(0, []byte{txscript.OP_RETURN}))
	return &wire.MsgBlock{
		Header:       wire.BlockHeader{Version: 1, MerkleRoot: coinbase.TxHash(), Timestamp: time.Unix(at.Unix(), 0), Bits: bits},
		Transactions: []*wire.MsgTx{coinbase},
	}
}

// A checker keeps the first thing wrong with some settings.
type checker struct{ first *SettingError }

func (c *checker) check(name string, err error) {
	if c.first == nil && err != nil {
		c.first = &SettingError{name, err}
	}
}

func (c *checker) require(name string, ok bool, problem string) {
	if !ok {
		c.check(name, errors.New(problem))
	}
}
