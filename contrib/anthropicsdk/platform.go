package anthropicsdk

import (
	"fmt"
	"net/url"
	"regexp"
	"strings"

	"github.com/tooluse/tooluse"
)

// A signature is how the SDK's spans tell one platform's client from another's.
// It holds even when the URL is a private one.
type signature struct {
	pkg      string // what the instrumentation scope has after the SDK's own
	provider string // gen_ai.provider.name
}

var platformOfSignature = map[signature]tooluse.Platform{
	{"", "anthropic"}:             tooluse.PlatformClaude,
	{".bedrock", "aws.bedrock"}:   tooluse.PlatformBedrock,
	{".vertex", "gcp.vertex_ai"}:  tooluse.PlatformVertex,
	{".foundry", "anthropic"}:     tooluse.PlatformOtherCloud,
	{".aws", "anthropic"}:         tooluse.PlatformOtherCloud,
	{".googlecloud", "anthropic"}: tooluse.PlatformOtherCloud,
}

// platformOf returns the platform that the options are for, which must agree with
// the one that the user has named. Only the user can name one that is not known.
func platformOf(s signature, named tooluse.Platform) (tooluse.Platform, error) {
	found, known := platformOfSignature[s]
	switch {
	case !known && named == tooluse.PlatformClaude:
		return "", fmt.Errorf("cannot tell which platform the options are for (the SDK says package %q, provider %q): "+
			"set ClientConfig.Platform, or update this module", strings.TrimPrefix(s.pkg, "."), s.provider)
	case !known:
		return named, nil
	case found != tooluse.PlatformClaude && named != tooluse.PlatformClaude && named != found:
		return "", fmt.Errorf("ClientConfig.Platform is %q, but the options are for %q", named, found)
	}
	return found, nil
}

var cloudHosts = map[tooluse.Platform]*regexp.Regexp{
	tooluse.PlatformBedrock:    regexp.MustCompile(`(^|\.)bedrock-(runtime|mantle)[.-].*\.(amazonaws\.com|api\.aws)$`),
	tooluse.PlatformVertex:     regexp.MustCompile(`(^|-)aiplatform\.(\w+\.rep\.)?googleapis\.com$`),
	tooluse.PlatformOtherCloud: regexp.MustCompile(`\.services\.ai\.azure\.com$|^aws-external-anthropic\..*\.api\.aws$`),
}

// platformAt recognises a cloud that is reached with a plain base URL.
func platformAt(origin *url.URL) tooluse.Platform {
	for platform, host := range cloudHosts {
		if host.MatchString(strings.ToLower(origin.Hostname())) {
			return platform
		}
	}
	return tooluse.PlatformClaude
}
