apiVersion: v2
name: fieldkey
description: Self-hosted field encryption that can erase one person for good
type: application
version: 0.3.0
appVersion: 0.3.0
kubeVersion: '>=1.27.0-0'
