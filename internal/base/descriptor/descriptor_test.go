package descriptor

import (
	"encoding/hex"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/chaincfg/v2"

	"github.com/spar-node/spar/internal/base/payto"
)

// The keys and values are those of Bitcoin Core's rpc_scantxoutset.py and of the BIPs.
const (
	tprv = "tprv8ZgxMBicQKsPd7Uf69XL1XwhmjHopUGep8GuEiJDZmbQz6o58LninorQAfcKZWARbtRtfnLcJ5MQ2AtHcQJCCRUcMRvmDUjyEmNUWwx8UbK"
	tpub = "tpubD6NzVbkrYhZ4WaWSyoBvQwbpLkojyoTZPRsgXELWz3Popb3qkjcJyJUGLnL4qHHoQvao8ESaAstxYSnhyswJ76uZPStJRJCTKvosUCJZL5B"
	keyA = "03a34b99f22c790c4e36b2b3c2c35a36db06226e41c692fc82b8b56ac1c540c5bd"
	keyB = "026dbd8b2315f296d36e6b6920b1579ca75569464875c7ebe869b536a7d9503c8c"
	long = "04a34b99f22c790c4e36b2b3c2c35a36db06226e41c692fc82b8b56ac1c540c5bd5b8dec5235a0fa8722476c7709c02559e3aa73aa03918ba2d492eea75abea235"
)

var regtest = &chaincfg.RegressionNetParams

func expand(text string, index uint32) ([]Output, error) {
	d, err := Parse(text, regtest)
	if err != nil {
		return nil, err
	}
	return d.Expand(index)
}

func TestKnownDescriptors(t *testing.T) {
	for text, want := range map[string]string{
		"combo(" + tprv + "/0'/0h/*h)":             "n37dAGe6Mq1HGM9t4b6rFEEsDGq7Fcgfqg",
		"pkh(" + tprv + "/0h/0'/0)":                "mqS9Rpg8nNLAzxFExsgFLCnzHBsoQ3PRM6",
		"combo(" + tpub + "/1/1/*)":                "pkh([0c5f9a1e/1/1/1500]03832901c250025da2aebae2bfb38d5c703a57ab66ad477f9c578bfbcd78abca6f)#vchwd07g",
		"pkh([ABCDEF88/2']" + tpub + "/1/1/1)":     "pkh([abcdef88/2h/1/1/1]030d820fc9",
		"wpkh(" + keyA + ")":                       "00149a1c78a507689f6f54b847ad1cef1e614ee23f1e",
		"sh(wpkh(" + keyA + "))":                   "a91484ab21b1b2fd065d4504ff693d832434b6108d7b87",
		"wsh(pkh(" + keyA + "))":                   "0020338e023079b91c58571b20e602d7805fb808c22473cbc391a41b1bd3a192e75b",
		"tr(" + keyA[2:] + ")":                     "512077aab6e066f8a7419c5ab714c12c67d25007ed55a43cadcacb4d7a970a093f11",
		"sortedmulti(1," + keyA + "," + keyB + ")": "5121" + keyB + "21" + keyA + "52ae",
		"raw(deadbeef)#89f8spxm":                   "deadbeef",
		"addr(bcrt1pamhqk96edn)":                   "5102eeee",
	} {
		outputs, err := expand(text, 1500)
		var got string
		for _, o := range outputs {
			got += " " + hex.EncodeToString(o.Script) + " " + payto.Address(o.Script, regtest) + " " + WithChecksum(o.Text)
		}
		if !strings.Contains(got, " "+want) {
			t.Errorf("%s: %s, %v", text, got, err)
		}
	}
}

func TestBadDescriptors(t *testing.T) {
	for _, text := range []string{
		"", "raw(deadbeef)#89f8spxn", "raw(deadbeef)#", "raw(Ü)", "raw(0)", "addr(x)", "pk()", "pk(" + keyA[2:] + ")", "wpkh(" + long + ")",
		"wsh(pk(" + long + "))", "sh(sh(pk(" + keyA + ")))", "wsh(wpkh(" + keyA + "))", "sh(combo(" + keyA + "))", "multi(2," + keyA + ")",
		"pkh(" + tpub + "/1h)", "pkh(" + tpub + "/*h)", "pkh(" + tpub + "/*/1)", "pkh(" + tprv + "/2147483648)", "pkh(" + tprv + "x)",
		"sh(multi(1" + strings.Repeat(","+keyA, 16) + "))",
	} {
		if outputs, err := expand(text, 0); err == nil || strings.Contains(err.Error(), tprv) {
			t.Errorf("%s: %v, %v", text, outputs, err)
		}
	}
}

// Whatever is inferred of a script must describe that script.
func TestInferredDescriptorsReadBack(t *testing.T) {
	random, seen := rand.New(rand.NewPCG(1, 2)), map[Class]bool{}
	pieces := []string{"00", "51", "52", "6a", "ac", "ae", "01", "4c", "02eeee", "21" + keyA, "21" + keyB, "41" + long, "20" + keyA[2:], "14" + keyA[:40]}
	for range 20_000 {
		var text string
		for range random.IntN(6) {
			text += pieces[random.IntN(len(pieces))]
		}
		script, _ := hex.DecodeString(text)
		class, _ := Classify(script)
		if seen[class] = true; class == NonStandard && random.IntN(20) > 0 {
			continue
		}
		if outputs, err := expand(Infer(script, regtest), 0); err != nil || hex.EncodeToString(outputs[0].Script) != text {
			t.Fatalf("%s is %s, which gives %v, %v", text, Infer(script, regtest), outputs, err)
		}
	}
	if len(seen) < 7 {
		t.Errorf("only these classes came up: %v", seen)
	}
}
