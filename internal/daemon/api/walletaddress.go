package api

import (
	"context"
	"encoding/hex"
	"slices"

	"github.com/btcsuite/btcd/txscript/v2"

	"github.com/spar-node/spar/internal/base/payto"
	"github.com/spar-node/spar/internal/daemon/rpc"
	"github.com/spar-node/spar/internal/daemon/wallet"
)

func (a *API) addWalletAddresses(m *rpc.Methods) {
	addToWallet(a, m, "getnewaddress", `A new address: "bech32" (segwit, the default) or "bech32m" (taproot).`, getNewAddress)
	addToWallet(a, m, "getrawchangeaddress", "A new address for change.", getRawChangeAddress)
	addToWallet(a, m, "getaddressinfo", "What the wallet knows of an address.", a.getAddressInfo)
	addToWallet(a, m, "importaddress", "Watch an address or a script, whose coins the wallet cannot spend.", a.importAddress)
	addToWallet(a, m, "setlabel", "Give an address a label.", a.setLabel)
	addToWallet(a, m, "getaddressesbylabel", "The addresses that have a label.", getAddressesByLabel)
	addToWallet(a, m, "listlabels", "The labels in use.", listLabels)
}

// addressKind takes "null" for none, which sparctl sends as text.
func addressKind(name string) (wallet.Kind, error) {
	kind, known := map[string]wallet.Kind{"": wallet.Segwit, "null": wallet.Segwit, "bech32": wallet.Segwit, "bech32m": wallet.Taproot}[name]
	if !known {
		return 0, rpc.Fail(rpc.CodeNotFound, "Unknown address type '"+name+"'; use bech32 or bech32m")
	}
	return kind, nil
}

func getNewAddress(ctx context.Context, w *wallet.Wallet, p struct {
	Label string `json:"label,omitempty"`
	Type  string `json:"address_type,omitempty"`
},
) (string, error) {
	kind, err := addressKind(p.Type)
	if err != nil {
		return "", err
	}
	return w.NewAddress(ctx, kind, p.Label)
}

func getRawChangeAddress(ctx context.Context, w *wallet.Wallet, p struct {
	Type string `json:"address_type,omitempty"`
},
) (string, error) {
	kind, err := addressKind(p.Type)
	if err != nil {
		return "", err
	}
	return w.NewChangeAddress(ctx, kind)
}

type walletAddress struct {
	Address        string   `json:"address"`
	Script         hexBytes `json:"scriptPubKey"`
	Mine           bool     `json:"ismine"`
	Solvable       bool     `json:"solvable"`
	Descriptor     string   `json:"desc,omitempty"`
	Watched        bool     `json:"iswatchonly"`
	IsScript       *bool    `json:"isscript,omitempty"`
	Witness        bool     `json:"iswitness"`
	WitnessVersion *int     `json:"witness_version,omitempty"`
	WitnessProgram hexBytes `json:"witness_program,omitempty"`
	PublicKey      hexBytes `json:"pubkey,omitempty"`
	Change         bool     `json:"ischange"`
	Path           string   `json:"hdkeypath,omitempty"`
	Fingerprint    hexBytes `json:"hdmasterfingerprint,omitempty"`
	Labels         []string `json:"labels"`
}

func (a *API) getAddressInfo(ctx context.Context, w *wallet.Wallet, p struct {
	Address string `json:"address"`
},
) (*walletAddress, error) {
	script, err := payto.Script(p.Address, a.bitcoin)
	if err != nil {
		return nil, rpc.Wrap(rpc.CodeNotFound, err)
	}
	known, key, err := w.Describe(ctx, script)
	info := &walletAddress{
		Address: known.Text, Script: script, Mine: known.Mine, Solvable: known.Mine, Watched: known.Watched, Change: known.Change,
		IsScript: new(txscript.IsPayToScriptHash(script)), Labels: []string{},
	}
	if version, program, ok := payto.Witness(script); ok {
		info.Witness, info.WitnessVersion, info.WitnessProgram = true, &version, program
		if info.IsScript = new(len(program) == 32); version > 0 && !txscript.IsPayToTaproot(script) {
			info.IsScript = nil
		}
	}
	if known.Label != nil {
		info.Labels = append(info.Labels, *known.Label)
	}
	if key != nil {
		info.Path, info.Fingerprint, info.Descriptor = key.Path, key.Fingerprint, key.Descriptor
		if !txscript.IsPayToTaproot(script) {
			info.PublicKey = key.Public
		}
	}
	return info, err
}

func (a *API) importAddress(ctx context.Context, w *wallet.Wallet, p struct {
	Address string `json:"address"`
	Label   string `json:"label,omitempty"`
	Rescan  *bool  `json:"rescan,omitempty"`
	P2SH    bool   `json:"p2sh,omitempty"`
},
) (*rpc.Null, error) {
	if p.P2SH {
		return nil, rpc.Fail(rpc.CodeNotFound, "Cannot use the p2sh flag; import the P2SH address, which decodescript gives")
	}
	script, err := payto.Script(p.Address, a.bitcoin)
	if err != nil {
		if script, err = hex.DecodeString(p.Address); err != nil || len(script) == 0 || len(script) > txscript.MaxScriptSize {
			return nil, rpc.Fail(rpc.CodeNotFound, "Invalid Bitcoin address or script")
		}
	}
	return nil, w.Watch(ctx, script, p.Label, orDefault(p.Rescan, true))
}

func (a *API) setLabel(_ context.Context, w *wallet.Wallet, p struct {
	Address string `json:"address"`
	Label   string `json:"label"`
},
) (*rpc.Null, error) {
	script, err := a.script(p.Address)
	if err != nil {
		return nil, err
	}
	return nil, w.SetLabel(script, p.Label)
}

type walletPurpose struct {
	Purpose string `json:"purpose"`
}

func purposeOf(a wallet.Address) string {
	if a.Mine || a.Watched {
		return "receive"
	}
	return "send"
}

func getAddressesByLabel(ctx context.Context, w *wallet.Wallet, p struct {
	Label string `json:"label"`
},
) (map[string]walletPurpose, error) {
	book, err := w.Addresses(ctx)
	found := map[string]walletPurpose{}
	for text, address := range book {
		if *address.Label == p.Label {
			found[text] = walletPurpose{purposeOf(address)}
		}
	}
	if err == nil && len(found) == 0 {
		err = rpc.Fail(codeWalletLabel, "No addresses with label "+p.Label)
	}
	return found, err
}

func listLabels(ctx context.Context, w *wallet.Wallet, p struct {
	Purpose string `json:"purpose,omitempty"`
},
) ([]string, error) {
	if !slices.Contains([]string{"", "send", "receive"}, p.Purpose) {
		return nil, rpc.Fail(rpc.CodeInvalidParameter, "Invalid 'purpose' argument, must be a known purpose string, typically 'send', or 'receive'.")
	}
	book, err := w.Addresses(ctx)
	labels := []string{}
	for _, address := range book {
		if p.Purpose == "" || p.Purpose == purposeOf(address) {
			labels = append(labels, *address.Label)
		}
	}
	slices.Sort(labels)
	return slices.Compact(labels), err
}
