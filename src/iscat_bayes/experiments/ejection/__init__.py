"""ejection"""
