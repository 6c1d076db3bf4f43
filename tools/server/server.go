// Package server declares the tools that the API runs, and reads what they return.
//
// [WebSearch], [WebFetch] and [CodeExecution] go in a [tooluse.Registry] beside
// your own tools. Their calls and results are blocks of the model's replies:
// read them with [Results], and the sources of a text with [Citations].
//
// Such a tool's failure is not an error of the run. It is in [Result.Err].
package server

import (
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode"

	"github.com/tooluse/tooluse"
)

// CodeExecution returns the tool that runs commands and edits files in a
// container of the API's, in version code_execution_20260521.
func CodeExecution() tooluse.Tool {
	return tooluse.ServerTool(json.RawMessage(`{"type":"code_execution_20260521","name":"code_execution"}`))
}

// WebSearchConfig configures [WebSearch]. The zero value sets no limit.
type WebSearchConfig struct {
	// MaxUses limits the searches in one request.
	MaxUses int
	// AllowedDomains or BlockedDomains, not both, filter the hits. An entry has
	// no scheme and covers its subdomains: "example.com" or "example.com/blog".
	AllowedDomains, BlockedDomains []string
	// Location favours hits near the user.
	Location Location
	// Direct has the model search by itself, and not from code that filters the
	// hits. A model without [tooluse.Capabilities.Programmatic] needs it.
	Direct bool
	// ExcludeConsumed leaves results out of the reply once code has used them.
	ExcludeConsumed bool
	// Basic declares the version web_search_20250305, which is the only one on
	// Vertex AI. It never runs from code, so it cannot have ExcludeConsumed.
	Basic bool
}

// A Location is roughly where the user is. Any field may be empty.
type Location struct {
	City   string `json:"city,omitempty"`
	Region string `json:"region,omitempty"`
	// Country is a code of two capitals, such as "NO".
	Country string `json:"country,omitempty"`
	// Timezone is an IANA name, such as "Europe/Oslo".
	Timezone string `json:"timezone,omitempty"`
}

var countryCode = regexp.MustCompile(`^([A-Z]{2})?$`)

// WebSearch returns the tool that searches the web, in version
// web_search_20260318 unless cfg.Basic is set. The error names every field that is at fault.
func WebSearch(cfg WebSearchConfig) (tooluse.Tool, error) {
	def := webDefinition{
		Type: "web_search_20260318", Name: "web_search",
		MaxUses: cfg.MaxUses, AllowedDomains: cfg.AllowedDomains, BlockedDomains: cfg.BlockedDomains,
	}
	if cfg.Basic {
		def.Type = "web_search_20250305"
	} else {
		def.setCallers(cfg.Direct, cfg.ExcludeConsumed)
	}
	if cfg.Location != (Location{}) {
		def.UserLocation = &userLocation{"approximate", cfg.Location}
	}
	faults := def.check()
	if cfg.Basic && cfg.ExcludeConsumed {
		faults = append(faults, "ExcludeConsumed is set, which a Basic search does not have")
	}
	if !countryCode.MatchString(cfg.Location.Country) {
		faults = append(faults, fmt.Sprintf(`Location.Country is %q, not a code of two capitals such as "NO"`, cfg.Location.Country))
	}
	return def.tool("WebSearchConfig", faults)
}

// WebFetchConfig configures [WebFetch]. The zero value sets no limit.
type WebFetchConfig struct {
	// MaxUses limits the fetches in one request.
	MaxUses int
	// AllowedDomains or BlockedDomains, not both, limit what is fetched. An entry
	// is a host such as "example.com", and covers its subdomains.
	//
	// For fetching, the API matches no entry that has a path. So a blocked
	// "example.com/private" blocks the whole of example.com, and an allowed
	// "example.com/blog" allows nothing.
	AllowedDomains, BlockedDomains []string
	// URLSources limits where a URL must have appeared to be fetched.
	URLSources URLSources
	// MaxContentTokens cuts a page's text, roughly. It does not cut a PDF.
	MaxContentTokens int
	// Citations lets the model cite the pages.
	Citations bool
	// DisableCache fetches a page anew each time.
	DisableCache bool
	// Direct and ExcludeConsumed are as in [WebSearchConfig].
	Direct, ExcludeConsumed bool
}

// WebFetch returns the tool that reads a web page or a PDF, in version
// web_fetch_20260318. The error names every field that is at fault.
func WebFetch(cfg WebFetchConfig) (tooluse.Tool, error) {
	def := webDefinition{
		Type: "web_fetch_20260318", Name: "web_fetch",
		MaxUses: cfg.MaxUses, AllowedDomains: cfg.AllowedDomains, BlockedDomains: cfg.BlockedDomains,
		MaxContentTokens: cfg.MaxContentTokens, URLSources: cfg.URLSources.encode(),
	}
	def.setCallers(cfg.Direct, cfg.ExcludeConsumed)
	def.Citations.Enabled = cfg.Citations
	if cfg.DisableCache {
		def.UseCache = new(false)
	}
	faults := append(def.check(), cfg.URLSources.check()...)
	def.BlockedDomains = hostsFor(cfg.BlockedDomains, func(string) bool { return true })
	def.AllowedDomains = hostsFor(cfg.AllowedDomains, func(path string) bool { return path == "/" || path == "/*" })
	return def.tool("WebFetchConfig", faults)
}

// hostsFor returns domains without the paths that drop picks, and without repeats.
func hostsFor(domains []string, drop func(path string) bool) (hosts []string) {
	seen := map[string]bool{}
	for _, domain := range domains {
		if host, path := splitDomain(domain); drop(path) {
			domain = host
		}
		if !seen[domain] {
			hosts, seen[domain] = append(hosts, domain), true
		}
	}
	return hosts
}

func splitDomain(domain string) (host, path string) {
	if i := strings.IndexAny(domain, "/?#"); i >= 0 {
		return domain[:i], domain[i:]
	}
	return domain, ""
}

// webDefinition is either web tool in the API's JSON.
type webDefinition struct {
	Type              string        `json:"type"`
	Name              string        `json:"name"`
	MaxUses           int           `json:"max_uses,omitempty"`
	AllowedDomains    []string      `json:"allowed_domains,omitempty"`
	BlockedDomains    []string      `json:"blocked_domains,omitempty"`
	AllowedCallers    []string      `json:"allowed_callers,omitempty"`
	ResponseInclusion string        `json:"response_inclusion,omitempty"`
	UserLocation      *userLocation `json:"user_location,omitempty"`
	MaxContentTokens  int           `json:"max_content_tokens,omitempty"`
	UseCache          *bool         `json:"use_cache,omitempty"`
	URLSources        urlSources    `json:"url_sources,omitzero"`
	Citations         struct {
		Enabled bool `json:"enabled"`
	} `json:"citations,omitzero"`
}

type userLocation struct {
	Type string `json:"type"`
	Location
}

func (d *webDefinition) setCallers(direct, excludeConsumed bool) {
	if direct {
		d.AllowedCallers = []string{"direct"}
	}
	if excludeConsumed {
		d.ResponseInclusion = "excluded"
	}
}

func (d *webDefinition) check() (faults []string) {
	if d.MaxUses < 0 {
		faults = append(faults, "MaxUses is negative")
	}
	if d.MaxContentTokens < 0 {
		faults = append(faults, "MaxContentTokens is negative")
	}
	if len(d.AllowedDomains) > 0 && len(d.BlockedDomains) > 0 {
		faults = append(faults, "AllowedDomains and BlockedDomains are both set; use one")
	}
	if d.AllowedDomains != nil && len(d.AllowedDomains) == 0 {
		faults = append(faults, "AllowedDomains is empty, which would allow every domain; leave it nil for that")
	}
	faults = append(faults, checkDomains("AllowedDomains", d.AllowedDomains)...)
	return append(faults, checkDomains("BlockedDomains", d.BlockedDomains)...)
}

func checkDomains(field string, domains []string) (faults []string) {
	for i, domain := range domains {
		switch host, _ := splitDomain(domain); {
		case strings.Contains(host, "*"):
			faults = append(faults, fmt.Sprintf(`%s[%d] is %q; a host cannot have a *, and "example.com" covers its subdomains`, field, i, domain))
		case host == "" || strings.HasSuffix(host, ":") || strings.ContainsFunc(domain, unicode.IsSpace):
			faults = append(faults, fmt.Sprintf(`%s[%d] is %q; write a domain with no scheme or space, such as "example.com"`, field, i, domain))
		}
	}
	return faults
}

// tool returns the tool, or else the faults, each of which starts with a field of config.
func (d *webDefinition) tool(config string, faults []string) (tooluse.Tool, error) {
	definition, err := json.Marshal(d)
	for _, fault := range faults {
		err = errors.Join(err, fmt.Errorf("server: %s.%s", config, fault))
	}
	if err != nil {
		return nil, err
	}
	return tooluse.ServerTool(definition), nil
}
