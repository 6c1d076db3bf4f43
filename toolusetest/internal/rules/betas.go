package rules

import "slices"

const (
	betaAdvisor        = "advisor-tool-2026-03-01"
	betaBinding        = "thinking-binding-controls-2026-08-01"
	betaClearAt        = "mid-conversation-system-clear-at-2026-08-21"
	betaComputer       = "computer-use-2025-11-24"
	betaComputerOld    = "computer-use-2025-01-24"
	betaDisplayUpdates = "thinking-display-updates-2026-08-18"
	betaEditing        = "context-management-2025-06-27"
	betaInlineTools    = "inline-tools-2026-09-15"
	betaMessageEffort  = "mid-conversation-output-config-2026-07-01"
	betaOnDemand       = "compact-2026-09-04"
	betaOutputFormat   = "structured-outputs-2025-11-13"
	betaTaskBudgets    = "task-budgets-2026-03-13"
	betaThreads        = "message-threads-2026-08-12"
	betaThreshold      = "compact-2026-01-12"
	betaToolChanges    = "mid-conversation-tool-changes-2026-07-01"
)

var (
	betasMCP      = []string{"mcp-client-2025-04-04", "mcp-client-2025-11-20", "mcp-client-2026-09-15", "mcp-client-2026-11-21"}
	betasFallback = []string{"server-side-fallback-2026-06-01", "server-side-fallback-2026-07-01"}
	betasProfiles = []string{"user-profiles-billing-2026-10-01"}
	betasCredit   = []string{"fallback-credit-2026-06-01", "fallback-credit-2026-07-01"}
)

var knownBetas = slices.Concat(betasMCP, betasFallback, betasCredit, betasProfiles, []string{
	betaAdvisor, betaBinding, betaClearAt, betaComputer, betaComputerOld, betaDisplayUpdates,
	betaEditing, betaInlineTools, betaMessageEffort, betaOnDemand, betaOutputFormat,
	betaTaskBudgets, betaThreads, betaThreshold, betaToolChanges,

	// No rule depends on these.
	"cache-diagnosis-2026-04-07", "code-execution-2025-05-22", "code-execution-2025-08-25",
	"computer-use-2024-10-22", "context-1m-2025-08-07", "dev-full-thinking-2025-05-14",
	"extended-cache-ttl-2025-04-11", "fast-mode-2026-02-01", "files-api-2025-04-14",
	"fine-grained-tool-streaming-2025-05-14", "interleaved-thinking-2025-05-14",
	"message-batches-2024-09-24", "model-context-window-exceeded-2025-08-26", "oauth-2025-04-20",
	"output-128k-2025-02-19", "output-300k-2026-03-24", "pdfs-2024-09-25",
	"prompt-caching-2024-07-31", "skills-2025-10-02", "structured-outputs-2025-12-15",
	"thinking-token-count-2026-05-13", "token-counting-2024-11-01",
	"token-efficient-tools-2025-02-19", "user-profiles-2026-03-24", "user-profiles-2026-08-18",
	"user-profiles-2026-09-04", "web-fetch-2025-09-10",
})
